"""The proximal Newton method on the dual function."""
