"""Dantzig-Wolfe decomposition by stabilised column generation."""
