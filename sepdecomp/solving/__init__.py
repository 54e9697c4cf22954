"""The one loop and the one judge."""
