"""Traffic assignment: the flows at which no trip can save time by taking another route."""

from collections import Counter

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from sepdecomp.errors import ModelError
from sepdecomp.model import Model
from sepdecomp.problems.network import Network
from sepdecomp.utilities.arrays import Ints, sum_by
from sepdecomp.utilities.validation import check_count


def traffic_assignment(network: Network) -> Model:
    """Return the minimisation of the Beckmann objective, with a block for each origin and for each link.

    Every block's variable is its ``flow``. The coupling ``links`` equates each link's flow with the origins'
    flows over it, and the price of a link in use is its travel time.

    Raises
    ------
    ModelError
        If there are no trips, or some have no route.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> print(problems.traffic_assignment(problems.grid_network(3)).solve().status)
    optimal
    """
    if not isinstance(network, Network):
        raise ModelError(f"Give a Network, such as read_network(path) returns, not {network!r}.")
    travels = (network.trips > 0) & (network.origin != network.destination)
    if not travels.any():
        raise ModelError(f"Network {network.name!r} has no trips from one zone to another.")
    labels = _link_labels(network)
    model = Model(network.name)
    model.add_coupling("links", "==", np.zeros(len(labels)), labels=labels)
    for origin in np.unique(network.origin[travels]).tolist():
        _add_origin(model, network, origin, np.flatnonzero(travels & (network.origin == origin)))
    powers = np.where(network.congestible, network.power, 0.0)
    for power in np.unique(powers).tolist():
        links = np.flatnonzero(powers == power)
        time = network.free_flow_time[links]
        b = network.b[links]
        capacity = network.capacity[links]
        flow = cp.Variable(len(links), name="flow")
        if power == 0:
            cost = (time * (1 + b)) @ flow
        else:
            cost = time @ flow + (time * b * capacity / (power + 1)) @ cp.power(flow / capacity, power + 1)
        placing = sp.eye_array(len(labels), format="csc")[:, links]
        limits = [flow >= 0, flow <= network.trips[travels].sum()]
        model.add_blocks([f"link {labels[k]}" for k in links], cost, limits, {"links": placing @ flow})
    return model


def _link_labels(network: Network) -> list[str]:
    labels = []
    seen = Counter[str]()
    for tail, head in zip(network.tail, network.head, strict=True):
        seen[label := f"{tail}-{head}"] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def _add_origin(model: Model, network: Network, origin: int, pairs: Ints) -> None:
    destinations = network.destination[pairs]
    trips = network.trips[pairs]
    nodes = np.unique(np.concatenate([network.tail, network.head, destinations, [origin]]))
    tail, head, ends = (np.searchsorted(nodes, each) for each in (network.tail, network.head, destinations))
    usable = (network.tail >= network.first_thru_node) | (network.tail == origin)
    usable &= (network.head != origin) & (tail != head)
    graph = sp.csr_array((np.ones(usable.sum()), (tail[usable], head[usable])), shape=(len(nodes),) * 2)
    reached = breadth_first_order(graph, int(np.searchsorted(nodes, origin)), return_predecessors=False)
    if len(cut_off := np.setdiff1d(ends, reached)):
        raise ModelError(
            f"Network {network.name!r} has trips from {origin} to {nodes[cut_off[0]]}, but no route. "
            f"Routes may not pass through nodes below {network.first_thru_node}."
        )
    usable &= np.isin(tail, reached)
    at_node = sp.eye_array(len(nodes), format="csc")
    # The origin's own balance follows from the others'.
    others = np.sort(reached[1:])
    arrivals = sp.csr_array((at_node[:, head] - at_node[:, tail]) * usable)[others]
    flow = cp.Variable(len(tail), name="flow")
    # No best route has a cycle. The upper limit only keeps the block bounded at negative prices.
    limits = [
        flow >= 0,
        flow <= usable * trips.sum(),
        arrivals @ flow == sum_by(ends, trips, len(nodes))[others],
    ]
    model.add_block(f"origin {origin}", 0, limits, {"links": -flow})


def grid_network(side: int = 4, *, seed: int = 0) -> Network:
    """Return a square grid of two-way streets, with random trips between its four corners."""
    check_count("side", side, least=2)
    check_count("seed", seed, least=0)
    draw = np.random.default_rng(seed).uniform
    node = 1 + np.arange(side**2).reshape(side, side)
    one = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    other = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    corners = node[:: side - 1, :: side - 1].ravel()
    links = 2 * len(one)
    return Network(
        name="street grid",
        tail=np.concatenate([one, other]),
        head=np.concatenate([other, one]),
        capacity=draw(400, 900, links),
        free_flow_time=draw(2, 6, links),
        b=np.full(links, 0.15),
        power=np.full(links, 4.0),
        origin=corners.repeat(4),
        destination=np.tile(corners, 4),
        trips=draw(300, 900, 16) * ~np.eye(4, dtype=bool).ravel(),
    )
