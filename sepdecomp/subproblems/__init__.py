"""Answers to the one question that methods ask of blocks."""
