"""Traffic assignment gives the flows at which no trip can save time."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

import sepdecomp as sd
from sepdecomp.problems import Network, grid_network, read_network, traffic_assignment


def network_of(links, trips, **options):
    """Links are (tail, head, time, b, power) at a capacity of one, and trips are (from, to, count)."""
    tail, head, time, b, power = map(np.array, zip(*links, strict=True))
    origin, destination, count = map(np.array, zip(*trips, strict=True))
    return Network(
        **{"tail": tail, "head": head, "free_flow_time": time, "b": b, "power": power},
        **{"capacity": np.ones(len(links)), "origin": origin, "destination": destination, "trips": count},
        **options,
    )


def flows(model, result):
    return np.array([result.values[f"link {label}"]["flow"] for label in model.couplings["links"].labels])


@pytest.mark.slow
def test_sioux_falls_reaches_its_published_optimum_and_flows(data):
    model = traffic_assignment(read_network(data / "traffic" / "SiouxFalls_net.tntp"))
    result = model.solve("iaal", tol=1e-5)
    published = np.loadtxt(data / "traffic" / "SiouxFalls_flow.tntp", skiprows=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(4231335.287, rel=1e-5)
    assert flows(model, result) == pytest.approx(published[:, 2], rel=2e-3)
    assert result.prices["links"] == pytest.approx(published[:, 3], rel=2e-3)


def test_every_trip_takes_a_quickest_route():
    network = grid_network(3)
    model = traffic_assignment(network)
    flow = flows(model, model.solve())
    times = network.free_flow_time * (1 + network.b * (flow / network.capacity) ** network.power)
    quickest = dijkstra(sp.csr_array((times, (network.tail, network.head))))
    assert flow @ times == pytest.approx(
        network.trips @ quickest[network.origin, network.destination], rel=1e-4
    )


def test_parallel_links_of_different_laws_share_the_trips_at_equal_times():
    # The times are 1 + x, 1 + x^2 and a constant 5.
    model = traffic_assignment(network_of([(1, 2, 1, 1, 1), (1, 2, 1, 1, 2), (1, 2, 5, 0, 4)], [(1, 2, 10)]))
    result = model.solve()
    assert flows(model, result) == pytest.approx([4, 2, 4], abs=1e-3)
    assert result.prices["links"] == pytest.approx([5, 5, 5], abs=1e-3)


@pytest.mark.parametrize(("first_thru_node", "expected"), [(1, [6, 6, 0]), (4, [0, 0, 6])])
def test_trips_do_not_pass_through_zones(first_thru_node, expected):
    links = [(1, 2, 1, 0, 0), (2, 3, 1, 0, 0), (1, 3, 9, 0, 0)]
    model = traffic_assignment(network_of(links, [(1, 3, 6)], first_thru_node=first_thru_node))
    assert flows(model, model.solve()) == pytest.approx(expected, abs=1e-4)


def test_networks_that_cannot_be_assigned_are_refused():
    one_way = network_of([(1, 2, 1, 1, 1)], [(2, 1, 5)])
    with pytest.raises(sd.ModelError, match="trips from 2 to 1, but no route"):
        traffic_assignment(one_way)
    with pytest.raises(sd.ModelError, match="no trips"):
        traffic_assignment(replace(one_way, trips=np.zeros(1)))
    with pytest.raises(sd.ModelError, match="read_network"):
        traffic_assignment("SiouxFalls_net.tntp")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": [1.0]}, "1 values of capacity, but 2 of tail"),
        ({"trips": [5, 5]}, "2 values of trips, but 1 of origin"),
        ({"b": [1, -1]}, "b must be"),
        ({"free_flow_time": [1, np.nan]}, "free_flow_time must be"),
        ({"head": [2, 2.5]}, "head must be .* whole"),
        ({"power": "four"}, "power must be"),
        ({"capacity": [1, 0]}, "capacity must be positive"),
    ],
)
def test_a_network_made_by_hand_is_checked(change, message):
    with pytest.raises(sd.ModelError, match=message):
        replace(network_of([(1, 2, 1, 1, 1), (1, 2, 1, 1, 1)], [(1, 2, 5)]), **change)


def test_a_network_takes_plain_lists():
    network = replace(network_of([(1, 2, 1, 1, 1)], [(1, 2, 5)]), b=[2], tail=[1.0], trips=[4])
    assert traffic_assignment(network).solve().objective == pytest.approx(4 + 4**2, rel=1e-5)
