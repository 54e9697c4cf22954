"""Incremental gradient and proximal methods for finite sums."""
