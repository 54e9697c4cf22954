"""Decomposition of separable convex problems: declare blocks in CVXPY, and solve through prices."""

from sepdecomp.comparing.models import compare
from sepdecomp.comparison import Comparison
from sepdecomp.decomposition.model import decompose
from sepdecomp.decomposition.registration import register as _register
from sepdecomp.errors import BlockError, ModelError, SepdecompError, SolveWarning
from sepdecomp.formats.reading import read
from sepdecomp.methods.admm import ADMM
from sepdecomp.methods.dual_subgradient import DualSubgradient
from sepdecomp.methods.iaal import IAAL
from sepdecomp.methods.iaali import IAALI
from sepdecomp.methods.iadg import IADG
from sepdecomp.methods.ial import IAL
from sepdecomp.methods.multipliers import Multipliers
from sepdecomp.methods.proximal_newton import ProximalNewton
from sepdecomp.methods.scaled_admm import ScaledADMM
from sepdecomp.methods.schedules import Constant, Diminishing
from sepdecomp.methods.stephanopoulos_westerberg import StephanopoulosWesterberg
from sepdecomp.model import Model
from sepdecomp.result import Result, load
from sepdecomp.results.status import Status
from sepdecomp.solving.start import Start
from sepdecomp.version import __version__

__all__ = [
    "ADMM",
    "IAAL",
    "IAALI",
    "IADG",
    "IAL",
    "BlockError",
    "Comparison",
    "Constant",
    "Diminishing",
    "DualSubgradient",
    "Model",
    "ModelError",
    "Multipliers",
    "ProximalNewton",
    "Result",
    "ScaledADMM",
    "SepdecompError",
    "SolveWarning",
    "Start",
    "Status",
    "StephanopoulosWesterberg",
    "__version__",
    "compare",
    "decompose",
    "load",
    "read",
]

_register()
