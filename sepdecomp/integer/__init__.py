"""Models with integer variables: heuristics for a plan, beside column generation for the bound."""
