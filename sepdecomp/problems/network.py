"""A road network with its trips, as checked arrays."""

from dataclasses import dataclass

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.utilities.arrays import Bools, Floats, Ints
from sepdecomp.utilities.validation import check_count

_BY_LINK = ("tail", "head", "capacity", "free_flow_time", "b", "power")
_BY_PAIR = ("origin", "destination", "trips")
_NODES = ("tail", "head", "origin", "destination")


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Links and the trips to be routed over them. Nodes are numbered from 1.

    Attributes
    ----------
    tail, head : array
        Each link's ends.
    capacity, free_flow_time, b, power : array
        A link with flow x takes ``free_flow_time * (1 + b * (x / capacity) ** power)`` to travel.
    origin, destination, trips : array
        The demand, pair by pair.
    first_thru_node : int
        Trips may start and end at a node below this one, but not pass through it.
    """

    name: str = "traffic"
    tail: Ints
    head: Ints
    capacity: Floats
    free_flow_time: Floats
    b: Floats
    power: Floats
    origin: Ints
    destination: Ints
    trips: Floats
    first_thru_node: int = 1

    def __post_init__(self) -> None:
        check_count("first_thru_node", self.first_thru_node, least=0)
        for fields in _BY_LINK, _BY_PAIR:
            for field in fields:
                values = _checked(field, getattr(self, field))
                object.__setattr__(self, field, values)
                if len(values) != (count := len(getattr(self, fields[0]))):
                    raise ModelError(
                        f"The network has {len(values)} values of {field}, but {count} of {fields[0]}."
                    )
        if (self.congestible & (self.capacity == 0)).any():
            raise ModelError("capacity must be positive on a link whose time grows with its flow.")

    @property
    def congestible(self) -> Bools:
        """Whether each link's time grows with its flow."""
        return (self.free_flow_time > 0) & (self.b > 0) & (self.power > 0)


def _checked(field: str, given: object) -> Floats | Ints:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if field not in _NODES:
        if values.ndim == 1 and ((values >= 0) & (values < np.inf)).all():
            return values
        raise ModelError(f"{field} must be a sequence of finite numbers of at least 0.")
    if values.ndim == 1 and ((values >= 1) & (values < 2**53) & (values == values.round())).all():
        return values.astype(np.int64)
    raise ModelError(f"{field} must be a sequence of whole numbers of at least 1.")
