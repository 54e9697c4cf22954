"""Blocks and couplings as declared, and their checks."""
