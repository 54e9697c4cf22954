"""A result's status and its evidence, in plain words."""

import math
from typing import Any

from sepdecomp.records.record import Record
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.reports.document import Section, Table
from sepdecomp.reports.wording import clipped, counted, duration, key_table, number, small, spelled, whole

HEADLINES = {
    Status.OPTIMAL: "Optimal",
    Status.FEASIBLE: "Feasible, and not proven optimal",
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

_SLOPES = "They are slopes of the bound, and at them a block may prefer another plan to its own."
_BOUND_SOURCES = {
    "relaxation": "The bound is that of the relaxation",
    "lagrangian": "The bound is the Lagrangian one, from the blocks' own integer programs",
    "branch and bound": "The bound comes from branch and bound on the whole model, which does not decompose",
}
_INTEGER_PRICES = {
    "convex hull": "The prices are convex hull prices: the multipliers that give the best Lagrangian bound. "
    f"{_SLOPES}",
    "lagrangian": "The prices are the multipliers of the best Lagrangian bound found, which tend to the "
    f"convex hull prices. {_SLOPES}",
    "relaxation": "The prices are those of the relaxation, in which integer variables may be fractional. "
    f"{_SLOPES}",
    "fixed": "The prices are marginal ones, with every integer variable held at its value in this plan. "
    "They need not cover a block's fixed costs.",
}
"""What the prices of an integer model are, by the value of ``settings["prices"]``."""
_PASSES = {
    "interior-point": "one Newton step, in which each block is factored and none is solved to the end",
    "dantzig-wolfe": "one solve for each distinct block, and one of the restricted master problem",
    "proximal-newton": "one solve for each block, with its sensitivity to the prices",
    "monolithic": "one solve of the whole model",
    "multipliers": "one solve of the whole model",
}
_WHOLE_MODEL = {
    "monolithic": "It does not decompose: one solver is given the whole model.",
    "multipliers": "It does not decompose: each pass solves the whole model.",
}


def caveats(record: Record) -> list[str]:
    """Return why the run stopped, and what a reader must know before using any figure."""
    sentences = [clipped(record.message, 2000)]
    if not record.status.succeeded:
        sentences.append("The figures describe the last point of the run. They are not a solution.")
    if (
        is_integer(record)
        and record.settings.get("plan_source", "") is None
        and record.status not in NO_OPTIMUM
    ):
        sentences.append("No integer plan was found, so the values need not be whole numbers.")
    if isinstance(repaired := record.settings.get("repaired"), dict):
        before = {
            field: clipped(spelled(repaired.get(field))) for field in ("status", "objective", "violation")
        }
        sentences.append(
            f"The point was repaired from one that ended as {before['status']}, with the objective "
            f"{before['objective']} and the violation {before['violation']}."
        )
    if record.relaxed:
        sentences.append("Integer variables were relaxed, so the values need not be whole numbers.")
    return sentences


def method_choice(record: Record) -> list[str]:
    """Return one line on what ``auto`` chose and why, and on a method that does not decompose."""
    chosen = str(record.settings.get("chosen") or record.method)
    reason = record.settings.get("reason")
    changes = record.settings.get("changes")
    last = changes[-1] if isinstance(changes, list) and changes and isinstance(changes[-1], dict) else None
    if last is not None:
        when = f" at pass {last['passes']:,}" if type(last.get("passes")) is int else ""
        line = f"{record.method} changed to {chosen}{when}: {last.get('reason') or reason}."
    elif chosen != record.method:
        line = f"{record.method} chose {chosen}{f': {reason}' if reason else ''}."
    elif chosen in _WHOLE_MODEL:
        line = f"The method is {chosen}."
    else:
        return []
    return [f"{clipped(line, 500)} {_WHOLE_MODEL.get(chosen, '')}".rstrip()]


def pass_meaning(record: Record) -> str:
    """Return a sentence on the work that one pass of this solve stands for."""
    chosen = str(record.settings.get("chosen") or record.method)
    if is_integer(record) and record.method == "auto":
        return "A pass is one step of the search for a plan or for a bound."
    return f"A pass is {_PASSES.get(chosen, 'one solve for each block')}."


def is_integer(record: Record) -> bool:
    """Return whether the model was solved with integer variables."""
    return "prices" in record.settings or bool(record.settings.get("integer_variables"))


def price_meaning(record: Record) -> str:
    """Return a sentence or two on how to read the prices."""
    if record.status in NO_OPTIMUM:
        return "As there is no optimum, the prices show only where the method was heading."
    if is_integer(record):
        other = "With integer variables, a price only approximates the worth of a unit of right-hand side."
        return _INTEGER_PRICES.get(str(record.settings.get("prices")), other)
    meaning = "A price is the change of the optimal objective for each unit added to the right-hand side."
    return meaning if record.status == Status.OPTIMAL else f"{meaning} These are estimates of it."


def proof(record: Record) -> list[str]:
    """Return what the bound and the violation prove about the returned point."""
    if record.status in (*NO_OPTIMUM, Status.DIVERGED):
        return []
    sentences = [f"The returned point has the objective {number(record.objective, 10)}."]
    if math.isfinite(record.bound):
        side = "below" if record.sense == "minimize" else "above"
        sentences.append(f"It is proven that no feasible point is {side} {number(record.bound, 10)}.")
        if record.status == Status.FEASIBLE:
            sentences.append(_gap_meaning(record))
        if source := _BOUND_SOURCES.get(str(record.settings.get("bound_source"))):
            rounded = ", rounded as every plan's objective is whole" * bool(
                record.settings.get("bound_rounded")
            )
            sentences.append(f"{source}{rounded}.")
    else:
        sentences.append("No finite bound on the optimum was proven.")
    if record.coupling_info and record.violation != 0:
        past = (record.objective < record.bound) == (record.sense == "minimize")
        differs = number(record.objective, 10) != number(record.bound, 10)
        why = ", which is how the objective can lie past the bound" if past and differs else ""
        sentences.append(f"The worst row is off by {small(record.violation)} of its size{why}.")
    elif record.coupling_info:
        sentences.append("Every coupling row holds.")
    return [" ".join(sentences)]


def _gap_meaning(record: Record) -> str:
    most = (
        f"So no plan is better than this one by more than {number(abs(record.objective - record.bound), 4)}."
    )
    if not is_integer(record):
        return most
    return (
        f"{most} With integer variables the bound can lie short of the optimum (a duality gap), so this plan "
        "may be nearer to it than the gap says, or even optimal."
    )


def key_figures(record: Record) -> list[tuple[str, str]]:
    """Return the figures that stand under the headline."""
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
    tables = []
    notes = []
    rest = {}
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
    column_types = "".join("n" if isinstance(items[0][key], int | float) else "t" for key in keys)
    rows = [["" if item.get(key) is None else clipped(spelled(item[key])) for key in keys] for item in items]
    return Table([clipped(key).capitalize() for key in keys], column_types, rows)
