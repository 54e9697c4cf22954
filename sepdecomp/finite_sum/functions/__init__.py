"""The components of a finite sum, and their domains."""
