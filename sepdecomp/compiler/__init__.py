"""Declarations to arrays, and the way back for values."""
