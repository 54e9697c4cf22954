"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.methods.proximal_newton import ProximalNewton


@dataclass(frozen=True, kw_only=True)
class Auto(ProximalNewton):
    """Chooses between the proximal Newton method and accelerated ADMM."""

    name: ClassVar[str] = "auto"
