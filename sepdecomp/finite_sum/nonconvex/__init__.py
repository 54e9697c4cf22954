"""Local methods for separable nonconvex problems."""
