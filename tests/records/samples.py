"""Results built from plain dictionaries, so that what they must hold is known."""

import numpy as np

from sepdecomp.records.block_names import Names
from sepdecomp.records.history import History, PassRecord
from sepdecomp.records.status import Status
from sepdecomp.records.tables import CouplingInfo, UsageTable, ValueTable
from sepdecomp.solving.result import Result
from sepdecomp.utilities.arrays import starts_of

COUPLINGS = {
    "demand": ("==", [10.0, 20.0, 15.0], ["night", "day", "evening"], [-2.0, -5.0, -3.0]),
    "emissions": ("<=", 30.0, None, 0.5),
    "reserve": (">=", [[1.0, 2.0], [3.0, 4.0]], None, [[0.0, 0.25], [0.0, 0.0]]),
}
"""Sense, right-hand side, labels and multipliers."""

BLOCKS = {
    "coal": (70.0, {"output": [8.0, 12.0, 10.0], "on": 1.0}, {0: 8.0, 1: 12.0, 2: 10.0, 3: 30.0}),
    "hydro": (
        30.0,
        {"output": [2.0, 8.0, 5.0], "held": [[2.0, 2.0], [5.0, 6.0]]},
        {0: 2.0, 1: 8.0, 2: 5.0, 4: 2.0, 5: 2.0, 6: 5.0, 7: 6.0},
    ),
    "idle": (-1.5, {"level": 0.25}, {}),
}
"""Cost, values, and use by row."""

AWKWARD = [
    "<script>alert(1)</script>",
    "\"double\" & 'single'",
    "a|b",
    "$x_1$ and $\\frac$",
    "_hidden",
    "one, two",
    "line\nbreak\r\nhere",
    "発電所 Ωμέγα محطة",
    "=1+1",
    "+plus",
    "-minus",
    "@at",
    "*stars* [link](http://example.invalid) `code`",
    "{{ 7 * 7 }}",
]


def history_of(errors):
    return History(
        PassRecord(k, 98.5 + error, 98.5 - error, error, error / 2, 0.01 * k, 3 * k)
        for k, error in enumerate(errors, start=1)
    )


def build(couplings=COUPLINGS, blocks=BLOCKS, **changes):
    infos, first = [], 0
    for name, (sense, rhs, labels, _) in couplings.items():
        infos.append(CouplingInfo(name, sense, np.array(rhs), labels and tuple(labels), first))
        first += np.size(rhs)
    uses = [use for _, _, use in blocks.values()]
    pieces = [(key, np.array(value)) for _, values, _ in blocks.values() for key, value in values.items()]
    keys = tuple(dict.fromkeys(key for key, _ in pieces))
    shapes = tuple(dict.fromkeys(value.shape for _, value in pieces))
    fields = {
        "name": "plants",
        "sense": "minimize",
        "method": "admm",
        "status": Status.OPTIMAL,
        "message": "The gap and the violation are within 1e-06.",
        "objective": 98.5,
        "bound": 98.49999,
        "gap": 1e-7,
        "gap_scale": 100.0,
        "violation": 5e-8,
        "passes": 7,
        "block_solves": 21,
        "check_passes": 2.0,
        "history": history_of([10.0**-k for k in range(1, 8)]),
        "timings": {"compile": 0.02, "solve": 0.07, "check": 0.01, "total": 0.1},
        "settings": {"tol": 1e-6, "max_passes": 100, "time_limit": None, "method": {"step": 0.5}},
        "versions": {"sepdecomp": "0.1.0"},
        "block_names": Names([list(blocks)]),
        "coupling_info": tuple(infos),
        "row_multipliers": np.array([x for *_, each in couplings.values() for x in np.ravel(each)]),
        "row_sizes": np.array([abs(x) + 1 for info in infos for x in info.rhs.ravel()]),
        "block_costs": np.array([cost for cost, _, _ in blocks.values()]),
        "usage_table": UsageTable(
            starts_of([len(use) for use in uses]),
            np.array([row for use in uses for row in use], dtype=int),
            np.array([amount for use in uses for amount in use.values()]),
        ),
        "value_table": ValueTable(
            keys,
            shapes,
            starts_of([len(values) for _, values, _ in blocks.values()]),
            np.array([keys.index(key) for key, _ in pieces], dtype=int),
            np.array([shapes.index(value.shape) for _, value in pieces], dtype=int),
            starts_of([value.size for _, value in pieces]),
            np.array([x for _, value in pieces for x in value.ravel()]),
        ),
    }
    return Result(**fields | changes)


def awkward():
    """A result in which every kind of name is awkward text."""
    count = len(AWKWARD)
    couplings = {
        AWKWARD[0]: ("<=", np.arange(1.0, count + 1), AWKWARD, np.ones(count)),
        AWKWARD[3]: ("==", np.ones(count), AWKWARD, np.ones(count)),
    }
    blocks = {name: (i + 1.0, {name: -1.0}, {i: i + 1.0, count + i: 1.0}) for i, name in enumerate(AWKWARD)}
    text = " ".join(AWKWARD)
    return build(couplings, blocks, name=AWKWARD[0], method=AWKWARD[3], message=text, settings={text: text})


def counted(count):
    """A result of `count` scalar blocks named by position, where block i has cost, value and use i."""
    figures, steps, zeros = np.arange(count, dtype=float), np.arange(count + 1), np.zeros(count, dtype=int)
    return build(
        {"demand": ("==", figures.sum(), None, -1.0)},
        block_names=Names([count]),
        block_costs=figures,
        usage_table=UsageTable(steps, zeros, figures),
        value_table=ValueTable(("x",), ((),), steps, zeros, zeros, steps, figures),
    )
