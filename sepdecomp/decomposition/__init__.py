"""Finding the blocks of a problem that was written in one piece."""
