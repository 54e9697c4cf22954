"""Ready-made models, for examples, tests and benchmarks."""

from sepdecomp.problems.allocation import bandwidth, charging, cluster, dispatch
from sepdecomp.problems.commitment import unit_commitment
from sepdecomp.problems.emissions import emissions_cap
from sepdecomp.problems.network import Network
from sepdecomp.problems.pglib import read_power_case
from sepdecomp.problems.power import power_dispatch, random_power_case, textbook
from sepdecomp.problems.stochastic import two_stage
from sepdecomp.problems.tntp import read_network
from sepdecomp.problems.traffic import grid_network, traffic_assignment

__all__ = [
    "Network",
    "bandwidth",
    "charging",
    "cluster",
    "dispatch",
    "emissions_cap",
    "grid_network",
    "power_dispatch",
    "random_power_case",
    "read_network",
    "read_power_case",
    "textbook",
    "traffic_assignment",
    "two_stage",
    "unit_commitment",
]
