"""The ``sepdecomp`` command."""

from sepdecomp.cli.running import main

__all__ = ["main"]
