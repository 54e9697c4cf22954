"""The termination check: residuals, dual bounds and certificates."""
