"""HiGHS kept warm on linear blocks, with or without integer columns, as only their costs change."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sepdecomp.compiler.form import BlockForm
from sepdecomp.subproblems.knapsack import Knapsack
from sepdecomp.subproblems.linear import linear_part
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.linear_program import MipSolution, branch_and_bound, load, primal_values, run

SIMPLEX_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}
"""Presolve would discard the basis and the ray. The master's tolerances are tighter still."""
BRANCHING_OPTIONS = {
    "mip_rel_gap": 1e-7,
    "mip_abs_gap": 1e-7,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""A block has few nodes and starts from its last point, so primal heuristics cost more than they save."""


class Relaxation:
    """The continuous relaxation of some blocks. Each solve starts from the last basis."""

    def __init__(self, form: BlockForm) -> None:
        self._program = linear_part(form).equilibrated()
        self._highs = load(self._program, relax=True, **SIMPLEX_OPTIONS)

    def solve(self, cost: Floats) -> tuple[str, Floats | None]:
        """Return the status, with a vertex if it is ``"optimal"`` and a ray if it is ``"unbounded"``."""
        program = self._program
        if (program.lower > program.upper).any():
            return "infeasible", None
        if not len(cost):
            is_feasible = (program.row_lower <= 0).all() and (program.row_upper >= 0).all()
            return ("optimal", cost) if is_feasible else ("infeasible", None)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        status = run(self._highs)
        if status != "optimal":
            # Only a solve from cold, with HiGHS's own tolerances, may call a block empty or unbounded.
            self._highs = load(replace(program, cost=cost), relax=True, presolve="off")
            status = run(self._highs)
        if status == "optimal":
            return status, np.clip(primal_values(self._highs), program.lower, program.upper)
        self._highs = load(program, relax=True, **SIMPLEX_OPTIONS)
        ray = None if status == "infeasible" else self._steepest_ray(cost)
        return (status, None) if ray is None else ("unbounded", ray)

    def _steepest_ray(self, cost: Floats) -> Floats | None:
        """Minimise the cost over the recession cone within the unit box."""
        program = self._program
        cone = replace(
            program,
            cost=cost,
            lower=np.where(program.lower > -np.inf, 0.0, -1.0),
            upper=np.where(program.upper < np.inf, 0.0, 1.0),
            row_lower=np.where(program.row_lower > -np.inf, 0.0, -np.inf),
            row_upper=np.where(program.row_upper < np.inf, 0.0, np.inf),
        )
        highs = load(cone, relax=True, **SIMPLEX_OPTIONS)
        if run(highs) != "optimal":
            return None
        ray = primal_values(highs)
        return ray if cost @ ray < 0 else None


class IntegerBlock:
    """One block with integer columns. Each solve starts from the last one's point."""

    def __init__(self, form: BlockForm) -> None:
        program = linear_part(form)
        self._knapsack = Knapsack.of(program)
        self._program = program.equilibrated()
        self._last: Floats | None = None

    def solve(self, cost: Floats, max_nodes: int, halted: Callable[[], bool]) -> MipSolution:
        """Minimise a cost that is bounded below. The limit on nodes holds only once there is a point."""
        if self._knapsack is not None:
            x = self._knapsack.solve(cost)
            return MipSolution("optimal", x, float(cost @ x))
        program = replace(self._program, cost=cost)
        solution = branch_and_bound(
            program, self._last, lambda _: halted(), mip_max_nodes=max_nodes, **BRANCHING_OPTIONS
        )
        if solution.x is None and not halted():
            # Only a solve without presolve may call a block empty.
            solution = branch_and_bound(program, None, lambda gap: gap < np.inf or halted(), presolve="off")
        if solution.x is None:
            return solution
        self._last = np.where(program.integer, np.round(solution.x), solution.x)
        return solution._replace(x=self._last, bound=min(solution.bound, float(cost @ self._last)))
