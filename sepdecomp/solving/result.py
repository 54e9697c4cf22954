"""The result of a solve."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sepdecomp.records.block_names import Names
from sepdecomp.records.history import History
from sepdecomp.records.record import Record
from sepdecomp.records.rows import block_surplus, prices_of, row_owners
from sepdecomp.records.storage import load_fields, save_record
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.records.tidy import TABLES, as_frame
from sepdecomp.records.views import CouplingView, Figure, View, block_usage, block_values
from sepdecomp.reports.export import write_solution
from sepdecomp.reports.figures import as_figure
from sepdecomp.reports.rendering import as_notebook_html, as_terminal_text
from sepdecomp.reports.solution_report import solution_charts, solution_summary
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.validation import check_choice

if TYPE_CHECKING:
    from matplotlib import figure
    from pandas import DataFrame


class Result(Record):
    """What a solve found. It holds its own numbers, and needs no model.

    The mappings `prices`, `multipliers`, `values`, `usage`, `costs` and `surplus` are read-only. They give
    a float for a scalar, and otherwise a fresh array. `prices` and `multipliers` also take the label of one
    row.

    Attributes
    ----------
    status : Status
        ``optimal`` only if `gap` and `violation` are both within the tolerance. ``feasible`` is a point that
        meets every constraint, with a larger gap.
    message : str
        One sentence on why the run stopped.
    objective : float
        Of the returned point, in the model's sense and units.
    bound : float
        The best proven dual bound, infinite where none is finite.
    gap, violation : float
        The relative duality gap, and the worst row's relative primal residual.
    passes : int
        The method's work, where a pass solves or factors each block once.
    history : list of PassRecord
    timings, settings : dict
    certificate : dict or None
        The evidence for ``infeasible`` or ``unbounded``.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve()
    >>> str(result.status), round(result.objective, 1), round(result.prices["demand"], 2)
    ('optimal', 8194.4, 9.15)
    >>> round(result.values["unit 1"]["output"]), round(result.surplus["unit 1"])
    (393, -320)
    """

    def __init__(self, **record: Any) -> None:
        super().__init__(**record)
        owned = {
            "history": History(self.history),
            "block_names": Names(self.block_names.runs),
            "coupling_info": tuple(replace(info, rhs=_own(info.rhs)) for info in self.coupling_info),
            "row_multipliers": _own(self.row_multipliers),
            "row_sizes": _own(self.row_sizes),
            "block_costs": _own(self.block_costs),
            "usage_table": replace(self.usage_table, amount=_own(self.usage_table.amount)),
            "value_table": replace(self.value_table, data=_own(self.value_table.data)),
        }
        vars(self).update(owned)

    @property
    def prices(self) -> Mapping[str, Figure]:
        """For each coupling, the shadow prices: the change of the optimal objective per unit of `rhs`."""
        return self._by_coupling(partial(prices_of, self))

    @property
    def multipliers(self) -> Mapping[str, Figure]:
        """For each coupling, the multipliers of the minimisation form; never negative on an inequality."""
        return self._by_coupling(lambda info: self.row_multipliers[info.rows])

    @property
    def values(self) -> Mapping[str, Mapping[str, Figure]]:
        """For each block, the value of each of its variables."""
        return View("block", self.block_names, partial(block_values, self))

    @property
    def usage(self) -> Mapping[str, Mapping[str, Figure]]:
        """For each block, its use of each coupling, shaped like `rhs`.

        Iteration lists the couplings that the block uses. Looking up another one gives zeros.
        """
        return View("block", self.block_names, partial(block_usage, self, self._couplings, self._row_owners))

    @property
    def surplus(self) -> Mapping[str, float]:
        """For each block, what it gains when its use is valued at the prices. A loss is negative.

        It is ``prices @ usage - cost`` in a minimisation, and ``objective - prices @ usage`` in a
        maximisation: minus the block's term of the Lagrangian.
        """
        return View("block", self.block_names, lambda block: float(self._surplus[block]))

    @property
    def costs(self) -> Mapping[str, float]:
        """For each block, its term of the objective."""
        return View("block", self.block_names, lambda block: float(self.block_costs[block]))

    def save(self, path: PathLike) -> None:
        """Write the result to one file of JSON and plain arrays, which `load` reads.

        Raises
        ------
        ModelError
            If the file cannot be written. An older file at that path is then left whole.
        """
        save_record(self, path)

    def report(self, path: PathLike) -> None:
        """Write a report, in the format that the path's suffix names.

        ``.html`` is one page that needs no network, ``.md`` and ``.json`` hold the same content, and ``.csv``
        and ``.xlsx`` hold every number of the solution. ``.xlsx`` needs XlsxWriter.

        Raises
        ------
        ModelError
            For another suffix, or if the file cannot be written. An older file is then left whole.
        """
        write_solution(self, path)

    def plot(self) -> "figure.Figure":
        """Return a Matplotlib figure of the convergence, and of the main couplings' prices and use."""
        return as_figure(solution_charts(self))

    def to_frame(self, table: str = "couplings") -> "DataFrame":
        """Return one table as a pandas frame.

        Parameters
        ----------
        table : {"couplings", "blocks", "values", "usage", "history"}
        """
        check_choice("table", table, TABLES)
        return as_frame(TABLES[table](self))

    def _by_coupling(self, flat: Callable[[CouplingInfo], Floats]) -> CouplingView:
        return CouplingView(self._couplings, self.coupling_info, lambda: self._rows_by_label, flat)

    @cached_property
    def _rows_by_label(self) -> dict[str, list[tuple[CouplingInfo, int]]]:
        rows: dict[str, list[tuple[CouplingInfo, int]]] = {}
        for info in self.coupling_info:
            for row, label in enumerate(info.labels or ()):
                rows.setdefault(label, []).append((info, row))
        return rows

    @cached_property
    def _couplings(self) -> Names:
        return Names([[info.name for info in self.coupling_info]])

    @cached_property
    def _surplus(self) -> Floats:
        return block_surplus(self)

    @cached_property
    def _row_owners(self) -> Ints:
        return row_owners(self)

    def __str__(self) -> str:
        return as_terminal_text(solution_summary(self))

    def _repr_html_(self) -> str:
        return as_notebook_html(solution_summary(self))

    def __repr__(self) -> str:
        return (
            f"<Result of {self.name!r} by {self.method}: {self.status}, objective {self.objective:.10g}, "
            f"{self.passes:,} passes>"
        )


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` wrote. Nothing in the file is ever run.

    Raises
    ------
    ModelError
        If the file is missing, damaged, of another kind or of a newer format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sepdecomp import problems
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "dispatch.zip")
    ...     problems.textbook().solve().save(path)
    ...     print(load(path).status)
    optimal
    """
    return Result(**load_fields(path))


def _own(array: Floats) -> Floats:
    copy = np.array(array, dtype=np.float64, order="C")
    copy.flags.writeable = False
    return copy
