"""The primal methods: minimise a sum of many functions over a set, one function at a time."""

from sepdecomp.finite_sum.functions.components import Component
from sepdecomp.finite_sum.functions.domains import Box, Orthant
from sepdecomp.finite_sum.functions.equality import Equality
from sepdecomp.finite_sum.functions.families import LeastSquares, Logistic
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.finite_sum.minimization import compare, minimize
from sepdecomp.finite_sum.nonconvex.blocks import Block
from sepdecomp.finite_sum.nonconvex.separable import minimize_separable
from sepdecomp.finite_sum.result import Result

__all__ = [
    "Block",
    "Box",
    "Component",
    "Equality",
    "LeastSquares",
    "Logistic",
    "Method",
    "Orthant",
    "Result",
    "compare",
    "minimize",
    "minimize_separable",
]
