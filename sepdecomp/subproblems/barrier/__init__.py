"""The block algebra of the interior-point method: its problem, its KKT system and its dual bound."""
