"""A result's status and its evidence, in plain words."""

import math
from typing import Any

from sepdecomp.records.record import Record
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.reports.document import Section, Table
from sepdecomp.reports.wording import clipped, counted, duration, key_table, number, small, spelled, whole

HEADLINES = {
    Status.OPTIMAL: "Optimal",
    Status.STATIONARY: "Stationary, which need not be optimal",
    Status.PASS_LIMIT: "Not solved: stopped at the pass limit",
    Status.TIME_LIMIT: "Not solved: stopped at the time limit",
    Status.INTERRUPTED: "Not solved: interrupted",
    Status.INFEASIBLE: "Infeasible: no solution exists",
    Status.UNBOUNDED: "Unbounded: the objective improves without limit",
    Status.DIVERGED: "Not solved: the method diverged",
}

_EVIDENCE = {
    "rows": "These rows conflict. Add them up with these weights, and whatever the blocks do within their "
    "own constraints, the sum misses its right-hand side by at least the shortfall.",
    "block": "This block's own constraints admit no point, whatever the other blocks do.",
    "ray": "These blocks can move for ever in one direction that breaks no constraint, and the objective "
    "improves along it.",
}
_MAX_EVIDENCE = 50


def caveats(record: Record) -> list[str]:
    """Return why the run stopped, and what a reader must know before using any figure."""
    sentences = [clipped(record.message, 2000)]
    if not record.status.succeeded:
        sentences.append("The figures describe the last point of the run. They are not a solution.")
    if record.relaxed:
        sentences.append("Integer variables were relaxed, so the values need not be whole numbers.")
    return sentences


def proof(record: Record) -> list[str]:
    """Return what the bound and the violation prove about the returned point."""
    if record.status in (*NO_OPTIMUM, Status.DIVERGED):
        return []
    sentences = [f"The returned point has the objective {number(record.objective, 10)}."]
    if math.isfinite(record.bound):
        side = "below" if record.sense == "minimize" else "above"
        sentences.append(f"Prices prove that no feasible point is {side} {number(record.bound, 10)}.")
    else:
        sentences.append("No finite bound on the optimum was proven.")
    if record.coupling_info and record.violation != 0:
        past = (record.objective < record.bound) == (record.sense == "minimize")
        differs = number(record.objective, 10) != number(record.bound, 10)
        why = ", which is how the objective can lie past the bound" if past and differs else ""
        sentences.append(f"The worst coupling row is off by {small(record.violation)} of its size{why}.")
    elif record.coupling_info:
        sentences.append("Every coupling row holds.")
    return [" ".join(sentences)]


def key_figures(record: Record) -> list[tuple[str, str]]:
    """Return the figures that stand under the verdict."""
    optimality = [
        (f"Objective ({record.sense})", number(record.objective, 10)),
        ("Bound", number(record.bound, 10)),
        ("Gap", small(record.gap)),
    ]
    return [
        *([] if record.status in NO_OPTIMUM else optimality),
        ("Violation", small(record.violation)),
        ("Method", clipped(record.method)),
        ("Passes", whole(record.passes)),
        ("Time", duration(record.timings.get("total"))),
        ("Blocks / rows", f"{len(record.block_costs):,} / {len(record.row_sizes):,}"),
    ]


def certificate_sections(record: Record, most: int = _MAX_EVIDENCE) -> list[Section]:
    """Return the evidence for ``infeasible`` or ``unbounded``, if there is any."""
    if not record.certificate:
        return []
    tables, notes, rest = [], [], {}
    for key, value in record.certificate.items():
        if isinstance(value, list) and len(value) > most:
            notes.append(
                f"{counted(len(value) - most, 'more item')} of {clipped(key)} are in result.certificate."
            )
            value = value[:most]
        if isinstance(value, list) and value and all(isinstance(item, dict) and item for item in value):
            tables.append(_records_table(value))
        elif key != "kind":
            rest[key] = value
    if rest:
        tables.append(key_table("Evidence", rest))
    words = _EVIDENCE.get(str(record.certificate.get("kind")))
    return [Section("Certificate", [words] if words else [], tables=tables, notes=notes)]


def _records_table(items: list[dict[str, Any]]) -> Table:
    keys = [key for key in list(items[0])[:8] if any(item.get(key) is not None for item in items)]
    kinds = "".join("n" if isinstance(items[0][key], int | float) else "t" for key in keys)
    rows = [["" if item.get(key) is None else clipped(spelled(item[key])) for key in keys] for item in items]
    return Table([clipped(key).capitalize() for key in keys], kinds, rows)
