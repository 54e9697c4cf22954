"""The oracles that solve blocks' subproblems, and the interior-point method's block algebra."""
