"""Ready-made models, for examples, tests and benchmarks."""

from sepdecomp.problems.allocation import bandwidth, charging, cluster, dispatch
from sepdecomp.problems.pglib import read_power_case
from sepdecomp.problems.power import power_dispatch, random_power_case, textbook

__all__ = [
    "bandwidth",
    "charging",
    "cluster",
    "dispatch",
    "power_dispatch",
    "random_power_case",
    "read_power_case",
    "textbook",
]
