"""The primal methods: minimise a sum of many functions over a set, one function at a time."""

from sepdecomp.finite_sum.blocks import Block
from sepdecomp.finite_sum.components import Component
from sepdecomp.finite_sum.domains import Box, Orthant
from sepdecomp.finite_sum.equality import Equality
from sepdecomp.finite_sum.families import LeastSquares, Logistic
from sepdecomp.finite_sum.minimization import compare, minimize
from sepdecomp.finite_sum.result import Result
from sepdecomp.finite_sum.rules import Method
from sepdecomp.finite_sum.separable import minimize_separable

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
