"""Decomposition of separable convex problems: declare blocks in CVXPY, and solve through prices."""

from sepdecomp.comparison.models import compare
from sepdecomp.comparison.result import Comparison
from sepdecomp.decomposition.decompose import decompose
from sepdecomp.decomposition.registration import register as _register
from sepdecomp.errors import BlockError, ModelError, SepdecompError, SolveWarning
from sepdecomp.formats.reading import read
from sepdecomp.methods.admm import ADMM
from sepdecomp.methods.dantzig_wolfe.method import DantzigWolfe
from sepdecomp.methods.dual_subgradient import DualSubgradient
from sepdecomp.methods.incremental.iaal import IAAL
from sepdecomp.methods.incremental.iaali import IAALI
from sepdecomp.methods.incremental.iadg import IADG
from sepdecomp.methods.incremental.ial import IAL
from sepdecomp.methods.interior_point.method import InteriorPoint
from sepdecomp.methods.monolithic import Monolithic
from sepdecomp.methods.multipliers import Multipliers
from sepdecomp.methods.newton.proximal_newton import ProximalNewton
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.methods.proximal_jacobi_admm import ProximalJacobiADMM
from sepdecomp.methods.scaled_admm import ScaledADMM
from sepdecomp.methods.stephanopoulos_westerberg import StephanopoulosWesterberg
from sepdecomp.methods.steps.schedules import Constant, Diminishing
from sepdecomp.model import Model
from sepdecomp.records.status import Status
from sepdecomp.solving.result import Result, load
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
    "DantzigWolfe",
    "Diminishing",
    "DualSubgradient",
    "InteriorPoint",
    "Model",
    "ModelError",
    "Monolithic",
    "Multipliers",
    "PenaltyFunction",
    "ProximalJacobiADMM",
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
