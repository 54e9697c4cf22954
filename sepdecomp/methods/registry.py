"""The methods by name."""

from sepdecomp.errors import ModelError
from sepdecomp.methods.admm import ADMM
from sepdecomp.methods.auto import Auto
from sepdecomp.methods.base import Method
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
from sepdecomp.methods.proximal_jacobi_admm import ProximalJacobiADMM
from sepdecomp.methods.scaled_admm import ScaledADMM
from sepdecomp.methods.stephanopoulos_westerberg import StephanopoulosWesterberg
from sepdecomp.utilities.validation import listing, suggestion

_CLASSES: list[type[Method]] = [
    Auto,
    InteriorPoint,
    ProximalNewton,
    ScaledADMM,
    ADMM,
    ProximalJacobiADMM,
    IAAL,
    IAALI,
    IADG,
    IAL,
    StephanopoulosWesterberg,
    DualSubgradient,
    DantzigWolfe,
    Multipliers,
    Monolithic,
]
METHODS = {method.name: method for method in _CLASSES}


def resolve(method: object) -> Method:
    """Return the method that a name, a class or a configured object stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and method in _CLASSES:
        return method()
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    hint = suggestion(str(method).lower(), METHODS)
    hint = f"{hint} " if hint.startswith("Did") else ""
    raise ModelError(
        f"The method {method!r} is unknown. {hint}Give a method object, or one of "
        f"{listing(METHODS, most=20)}."
    )
