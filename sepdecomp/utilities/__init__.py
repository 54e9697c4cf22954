"""Helpers that know nothing of optimisation models."""
