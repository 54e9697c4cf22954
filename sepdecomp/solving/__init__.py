"""The one loop, with its limits, its termination check and its checkpoints."""
