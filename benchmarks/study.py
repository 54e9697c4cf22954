"""Runs the study of methods, and writes docs/study.md and its figures.

    python benchmarks/study.py

The page's words are in study.md.jinja. Each of its conclusions is checked there against the measurements, and
the script writes nothing if one has ceased to hold.
"""

import argparse
import math
import os
import platform
import sys
import time
from functools import cache
from pathlib import Path
from statistics import median

import cvxpy as cp
import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.incremental import epoch
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.trials import comparison_rows
from sepdecomp.reports.plots import error_chart
from sepdecomp.subproblems.kernels import kernel

HERE = Path(__file__).parent
SIZES = (30, 300, 3000)
INSTANCES = 3
PASSES = 500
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
        if row["passes"] is None:
            sys.exit(f"{row['method']} did not run: {row['message']}")
    return {
        accuracy: {
            label: median(row[f"{work}_to_{accuracy}"] or math.inf for row in rows if row["method"] == label)
            for label in dict.fromkeys(row["method"] for row in rows)
        }
        for accuracy in ("1e-2", "1e-4", "1e-6")
    }


def compared(model, methods):
    return sd.compare(model, methods, max_passes=PASSES, progress=False)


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
        "sizes": {size: by_size(size) for size in SIZES},
        "steps": grid(problems.dispatch, (0.1, 0.3, 1, 3, 10, 30, 100, None), ORDERS, by_step),
        "delays": grid(problems.dispatch, ("fixed", "shrunk", "tuned"), (0, m // 10, m, 5 * m), by_delay),
        "batches": grid(problems.dispatch, ("fixed", "grown", "tuned"), (1, 5, 20, m), by_batch),
        "linear_steps": grid(
            linear, (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, None), ORDERS, on_linear, accuracy="1e-4"
        ),
    }


def measure():
    """Return the page's figures, and the comparisons to draw."""
    growth, seconds, drawn = {}, {}, {}
    for family, make in FAMILIES.items():
        growth[family] = {}
        for size in SIZES:
            comparisons = [compared(make(size, seed=seed), list(METHODS)) for seed in range(INSTANCES)]
            growth[family][size], drawn[family] = work_of(comparisons), comparisons[0]
            print(f"{family}, {size} blocks: {time.process_time():.0f} s", file=sys.stderr)
        seconds[family] = work_of(comparisons, "seconds")["1e-4"]
    methods = {f"step {size}": sd.IAAL(step=size) for size in (0.01, 1, 100)}
    awkward = compared(three_columns(), methods | {name: name for name in ("iaal", "admm", "auto")})
    statuses = {trial.label: trial.status for trial in awkward.trials}
    return {"growth": growth, "seconds": seconds, "statuses": statuses, **sensitivity()}, drawn


def spelled(figure):
    return "-" if figure == math.inf else f"{figure:,.0f}" if figure >= 10 else f"{figure:.2g}"


def table(corner, rows):
    """Return figures by row and column as Markdown. The row None is the self-tuned method."""
    columns = list(next(iter(rows.values())))
    lines = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    lines += [
        ["self-tuned" if name is None else name, *map(spelled, row.values())] for name, row in rows.items()
    ]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def growth_table(passes):
    columns = [(accuracy, size) for accuracy in ("1e-4", "1e-6") for size in SIZES]
    rows = {
        f"`{name}`": {f"{accuracy}, m = {size}": passes[size][accuracy][name] for accuracy, size in columns}
        for name in METHODS
    }
    return table("Passes to", rows)


def time_table(seconds):
    rows = {f"`{name}`": {family: 1e3 * seconds[family][name] for family in FAMILIES} for name in METHODS}
    return table("Milliseconds to 1e-4", rows)


def page(figures):
    """Return the page's text, or exit naming the conclusions that the figures do not bear out."""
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
        growth_table=growth_table,
        time_table=time_table,
        never=math.inf,
        machine=f"{platform.system()} with {os.cpu_count()} cores",
    )
    if false:
        print(text)
        sys.exit("\n- ".join(["These conclusions no longer hold, so nothing was written:", *false]))
    return text


def draw(comparisons, path):
    figure = Figure(figsize=(4.7 * len(comparisons), 4.6), layout="constrained")
    for axes, (family, comparison) in zip(
        figure.subplots(1, len(comparisons)), comparisons.items(), strict=True
    ):
        error_chart(comparison, "passes", family).draw(axes)
        axes.set_title(family)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--docs", type=Path, default=HERE.parent / "docs", help="the folder to write to")
    folder = parser.parse_args().docs
    (folder / "images").mkdir(parents=True, exist_ok=True)
    # One small solve does not pay for loading Numba, but hundreds do.
    epoch.WORTH_COMPILING = kernel.WORTH_COMPILING = 0
    with threadpool_limits(1):
        figures, comparisons = measure()
    (folder / "study.md").write_text(page(figures), "utf-8")
    draw(comparisons, folder / "images" / "study.png")
    print(f"Wrote {folder / 'study.md'} in {time.process_time():.0f} s of processor time.")


if __name__ == "__main__":
    main()
