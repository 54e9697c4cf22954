"""Runs the study of methods, and writes docs/study.md and its figures.

    sepdecomp warm-up && python benchmarks/study.py

The page's words are in study.md.jinja. Each of its conclusions is checked there against the measurements, and
the script writes nothing if one has ceased to hold. The public models are read from the folder in
SEPDECOMP_DATA, or from ../shared/data.
"""

import argparse
import math
import sys
import time
from functools import cache
from pathlib import Path
from statistics import median
from unittest import mock

import cvxpy as cp
import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure
from runs import DATA
from threadpoolctl import threadpool_limits

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.incremental import epoch
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.trials import comparison_rows
from sepdecomp.reports.figures import COLOURS, style
from sepdecomp.solving.limits import Limits
from sepdecomp.subproblems.kernels import kernel

HERE = Path(__file__).parent
SIZES = (30, 3000)
STEP_SIZES = (30, 300, 3000)
ACCURACIES = ("1e-2", "1e-4", "1e-6")
INSTANCES = 3
PASSES = 500
SECONDS = 2
"""The processor time of each run where all methods are compared, with its termination checks."""
SENSITIVITY_SIZE = 200
ORDERS = ("cyclic", "shuffle", "random")


def linear(blocks, seed=0, rows=5):
    """Activities between 0 and 1 with linear costs, that must use five resources exactly."""
    generator = np.random.default_rng(seed)
    use, level = generator.uniform(0, 1, (rows, blocks)), cp.Variable(blocks)
    model = sd.Model("linear")
    model.add_coupling("resources", "==", use @ generator.uniform(0.2, 0.8, blocks))
    cost = generator.uniform(1, 2, blocks) @ level
    model.add_blocks(blocks, cost, [level >= 0, level <= 1], {"resources": use @ level})
    return model


FAMILIES = {
    "Strongly convex": problems.dispatch,
    "Linear": linear,
    "Inequalities": lambda blocks, seed: problems.bandwidth(blocks, links=10, seed=seed),
}


def three_columns():
    """The system of Chen, He, Ye and Yuan, with a right-hand side that the start does not meet."""
    matrix, x = np.array([[1, 1, 1], [1, 1, 2], [1, 2, 2]]), cp.Variable(3)
    model = sd.Model("three columns")
    model.add_coupling("system", "==", matrix @ np.ones(3))
    model.add_blocks(3, 0, uses={"system": matrix @ x})
    return model


@cache
def dual_curvature(dispatch):
    """Return L, the sum over the units of one over their cost's second derivative."""
    problem = dispatch.to_cvxpy()
    (output,) = problem.variables()
    slopes = []
    for level in (0, 1):
        output.value = np.full(output.shape, level)
        slopes.append(problem.objective.expr.grad[output].toarray())
    return float(np.sum(1 / (slopes[1] - slopes[0])))


def work_of(comparisons, work="passes"):
    """Return, by accuracy and then label, the median work over instances. Never is infinite."""
    rows = [row for comparison in comparisons for row in comparison_rows(comparison)]
    for row in rows:
        if row["status"] in ("failed", "interrupted", "not_run"):
            sys.exit(f"{row['method']} did not finish: {row['message']}")
    return {
        accuracy: {
            label: median(row[f"{work}_to_{accuracy}"] or math.inf for row in rows if row["method"] == label)
            for label in dict.fromkeys(row["method"] for row in rows)
        }
        for accuracy in ACCURACIES
    }


def compared(model, methods, seconds=None):
    return sd.compare(model, methods, max_passes=PASSES, time_limit=seconds, progress=False)


def grid(make, rows, columns, method, *, size=SENSITIVITY_SIZE, accuracy="1e-6"):
    """Return the passes to an accuracy by row and column, for `method(row, column, model)` in each cell."""
    comparisons = [
        compared(model, {f"{row}/{column}": method(row, column, model) for row in rows for column in columns})
        for model in (make(size, seed=seed) for seed in range(INSTANCES))
    ]
    passes = work_of(comparisons)[accuracy]
    return {row: {column: passes[f"{row}/{column}"] for column in columns} for row in rows}


def sensitivity():
    """Return IAAL's passes by step and order, by delay and by batch."""
    m = SENSITIVITY_SIZE

    def step(share, model):
        return None if share is None else share / (len(model.blocks) * dual_curvature(model))

    def by_step(share, order, model):
        return sd.IAAL(step=step(share, model), order=order)

    def by_delay(rule, delay, model):
        share = {"fixed": 1, "shrunk": m / (m + delay), "tuned": None}[rule]
        return sd.IAAL(step=step(share, model), order="shuffle", delay=delay)

    def by_batch(rule, batch, model):
        share = {"fixed": 1, "grown": batch, "tuned": None}[rule]
        return sd.IAAL(step=step(share, model), order="shuffle", batch=batch)

    def on_linear(size, order, model):
        return sd.IAAL(step=size, order=order)

    def by_size(size):
        return grid(
            problems.dispatch,
            ("cyclic",),
            (1, 3, 10, 100),
            lambda order, share, model: by_step(share, order, model),
            size=size,
        )["cyclic"]

    return {
        "sizes": {size: by_size(size) for size in STEP_SIZES},
        "steps": grid(problems.dispatch, (0.1, 0.3, 1, 3, 10, 30, 100, None), ORDERS, by_step),
        "delays": grid(problems.dispatch, ("fixed", "shrunk", "tuned"), (0, m // 10, m, 5 * m), by_delay),
        "batches": grid(problems.dispatch, ("fixed", "grown", "tuned"), (1, 5, 20, m), by_batch),
        "linear_steps": grid(
            linear, (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, None), ORDERS, on_linear, accuracy="1e-4"
        ),
    }


def public_models():
    """Yield the name and the model of each public case."""
    yield "RTS", problems.power_dispatch(problems.read_power_case(DATA / "power/rts_gmlc_2020-01-27.json"))
    yield (
        "Sioux Falls",
        problems.traffic_assignment(problems.read_network(DATA / "traffic/SiouxFalls_net.tntp")),
    )
    for file in ("czprob.mps", "ship04s.mps", "gap8_4.txt.lp"):
        path = DATA / "lp" / file
        yield file.split(".")[0], sd.read(path, path.with_suffix(".dec"), relax=True)


def outcome(comparisons):
    """Return the work on some instances of one problem, with the first one's sizes and errors."""
    first = comparisons[0]
    result = first.results["auto"]
    return {
        "passes": work_of(comparisons),
        "seconds": work_of(comparisons, "seconds"),
        "errors": {label: first.reference.errors(each.history) for label, each in first.results.items()},
        "chosen": result.settings["chosen"],
        "blocks": len(result.costs),
        "rows": len(result.row_sizes),
    }


def measure():
    """Return the page's figures."""
    generated = {family: {} for family in FAMILIES}
    for family, make in FAMILIES.items():
        for size in SIZES:
            models = (make(size, seed=seed) for seed in range(INSTANCES))
            generated[family][size] = outcome([compared(model, list(METHODS), SECONDS) for model in models])
            print(f"{family}, {size} blocks: {time.process_time():.0f} s", file=sys.stderr)
    public = {}
    for name, model in public_models():
        public[name] = outcome([compared(model, list(METHODS), SECONDS)])
        print(f"{name}: {time.process_time():.0f} s", file=sys.stderr)
    methods = {f"step {size}": sd.IAAL(step=size) for size in (0.01, 1, 100)}
    awkward = compared(three_columns(), methods | {name: name for name in ("iaal", "admm", "auto")})
    statuses = {trial.label: trial.status for trial in awkward.trials}
    return {"generated": generated, "public": public, "statuses": statuses, **sensitivity()}


def spelled(figure):
    if isinstance(figure, str):
        return figure
    return "-" if figure == math.inf else f"{figure:,.0f}" if figure >= 10 else f"{figure:.2g}"


def table(corner, rows):
    """Return figures by row and column as Markdown. The row None is the self-tuned method."""
    columns = list(next(iter(rows.values())))
    lines = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    lines += [
        ["self-tuned" if name is None else name, *map(spelled, row.values())] for name, row in rows.items()
    ]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def passes_table(cases):
    """Return every method's passes to the three accuracies, with a column for each case."""

    def cell(case, name):
        if name not in case["errors"]:
            return "n/a"
        return "/".join(spelled(case["passes"][accuracy][name]) for accuracy in ACCURACIES)

    return table(
        "Method",
        {f"`{name}`": {title: cell(case, name) for title, case in cases.items()} for name in METHODS},
    )


def relative_times(case):
    """Return each method's processor time to 1e-4, over that of the monolithic solve."""
    seconds = case["seconds"]["1e-4"]
    return {name: seconds[name] / seconds["monolithic"] for name in METHODS}


def time_table(cases):
    times = {title: relative_times(case) for title, case in cases.items()}
    return table("Method", {f"`{name}`": {title: times[title][name] for title in cases} for name in METHODS})


def main_cases(figures):
    """Return the largest generated problems and the public ones, by title."""
    return {family: sizes[SIZES[-1]] for family, sizes in figures["generated"].items()} | figures["public"]


def best(names, cases, accuracy):
    """Return the fewest passes that any of these methods took to an accuracy, in any of these cases."""
    return min(case["passes"][accuracy][name] for case in cases for name in names)


def ahead(name, others, cases, accuracy):
    """Return whether none of the other methods reached an accuracy in fewer passes, in any of these cases."""
    return all(best([name], [case], accuracy) <= best(others, [case], accuracy) for case in cases)


def page(figures):
    """Return the page's text, or exit naming the conclusions that the figures do not bear out."""
    cases = main_cases(figures)
    false = []

    def claim(holds, caller):
        false.extend([] if holds else [" ".join(caller().split())])
        return caller()

    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["n"] = spelled
    text = environment.from_string((HERE / "study.md.jinja").read_text("utf-8")).render(
        **figures,
        SIZES=SIZES,
        INSTANCES=INSTANCES,
        PASSES=PASSES,
        SENSITIVITY_SIZE=SENSITIVITY_SIZE,
        claim=claim,
        table=table,
        SECONDS=SECONDS,
        cases=cases,
        sized={
            f"{family}, {size:,}": case
            for family, sizes in figures["generated"].items()
            for size, case in sizes.items()
        },
        worst=lambda name: max(case["passes"]["1e-6"][name] for case in cases.values()),
        best=best,
        ahead=ahead,
        passes_table=passes_table,
        relative_times=relative_times,
        time_table=time_table,
        never=math.inf,
    )
    if false:
        print(text)
        sys.exit("\n- ".join(["These conclusions no longer hold, so nothing was written:", *false]))
    return text


def draw(cases, path):
    """Draw a panel for each method that iterates, with a curve for each case."""
    names = [name for name in METHODS if name not in ("auto", "monolithic", "multipliers")]
    figure = Figure(figsize=(10, 7.6), layout="constrained")
    panels = figure.subplots(-(-len(names) // 4), 4, sharex=True, sharey=True)
    for axes, name in zip(panels.flat, names, strict=False):
        for colour, (title, case) in zip(COLOURS, cases.items(), strict=False):
            errors = np.clip(case["errors"].get(name, []), 1e-7, 10)
            dashes = "--" if title in FAMILIES else "-"
            axes.loglog(
                np.arange(1, len(errors) + 1), errors, dashes, color=colour, linewidth=1.1, label=title
            )
        axes.set_title(name, fontsize=10)
        style(axes, "passes", "error")
        axes.label_outer()
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=100)


def measure_in_processor_time():
    """Return the figures, with every solve on the processor's clock, so that a busy machine changes none."""
    with (
        threadpool_limits(1),
        mock.patch("time.perf_counter", time.process_time),
        # Solvers would hold a deadline against the wall clock.
        mock.patch.object(Limits, "deadline", lambda _: None),
        # One small solve does not pay for loading Numba, but hundreds do.
        mock.patch.object(epoch, "WORTH_COMPILING", 0),
        mock.patch.object(kernel, "WORTH_COMPILING", 0),
    ):
        return measure()


def write(figures, folder):
    (folder / "images").mkdir(parents=True, exist_ok=True)
    (folder / "study.md").write_text(page(figures), "utf-8")
    draw(main_cases(figures), folder / "images" / "study.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--docs", type=Path, default=HERE.parent / "docs", help="the folder to write to")
    folder = parser.parse_args().docs
    if not DATA.is_dir():
        sys.exit(f"There is no folder {DATA}. Set SEPDECOMP_DATA to the folder of the public data.")
    write(measure_in_processor_time(), folder)
    print(f"Wrote {folder / 'study.md'} in {time.process_time():.0f} s of processor time.")


if __name__ == "__main__":
    main()
