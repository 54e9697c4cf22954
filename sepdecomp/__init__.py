"""Decomposition of separable convex problems: declare blocks in CVXPY, and solve through prices."""

from sepdecomp.comparing.models import compare
from sepdecomp.comparison import Comparison
from sepdecomp.errors import BlockError, ModelError, SepdecompError, SolveWarning
from sepdecomp.methods.admm import ADMM
from sepdecomp.methods.proximal_newton import ProximalNewton
from sepdecomp.methods.scaled_admm import ScaledADMM
from sepdecomp.methods.schedules import Constant, Diminishing
from sepdecomp.model import Model
from sepdecomp.result import Result, load
from sepdecomp.results.status import Status
from sepdecomp.solving.start import Start
from sepdecomp.version import __version__

__all__ = [
    "ADMM",
    "BlockError",
    "Comparison",
    "Constant",
    "Diminishing",
    "Model",
    "ModelError",
    "ProximalNewton",
    "Result",
    "ScaledADMM",
    "SepdecompError",
    "SolveWarning",
    "Start",
    "Status",
    "__version__",
    "compare",
    "load",
]
