"""Finding the blocks of a monolithic problem."""
