"""The versions of the software that a result records."""

import platform
from functools import cache
from importlib import metadata

from sepdecomp.version import __version__

_installed = cache(metadata.version)


def library_versions() -> dict[str, str]:
    """Return the versions of sepdecomp, Python and the libraries that do the solving."""
    libraries = {name: _installed(name) for name in ("cvxpy", "numpy", "scipy", "clarabel", "daqp")}
    return {"sepdecomp": __version__, "python": platform.python_version()} | libraries
