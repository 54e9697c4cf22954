"""The block route of the interior-point method: blocks of one sparsity pattern, factored in SIMD lanes."""
