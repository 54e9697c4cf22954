"""Self-tuning of step sizes and penalties: heuristics that are not in the paper."""
