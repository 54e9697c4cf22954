"""The block interior-point method."""
