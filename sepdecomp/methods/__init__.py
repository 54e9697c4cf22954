"""The coordinators, one a file."""
