"""Rewrites of terms and cones that span blocks, into shared columns, coupling rows and one more block."""
