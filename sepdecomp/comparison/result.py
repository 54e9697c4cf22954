"""Several methods on one model, under the same conditions."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

from sepdecomp.records.tidy import as_frame
from sepdecomp.records.trials import ComparisonRecord, RunT, comparison_rows
from sepdecomp.reports.comparison_report import comparison_summary
from sepdecomp.reports.export import write_comparison
from sepdecomp.reports.figures import as_figure
from sepdecomp.reports.plots import error_charts
from sepdecomp.reports.rendering import as_notebook_html, as_terminal_text
from sepdecomp.utilities.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Comparison(ComparisonRecord[RunT]):
    """What `compare` found. Printing it shows the table.

    Attributes
    ----------
    trials : tuple
        One item for each method and seed, with `label`, `seed`, `status`, `message` and `result`.
    reference : Reference
        The optimum that errors are measured from, with `objective` (or None), `scale`, `source` and
        `resolution`.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> comparison = sd.compare(problems.textbook(), {"fixed": sd.ADMM(step=0.01), "tuned": "admm"})
    >>> round(comparison.results["tuned"].prices["demand"], 2)
    9.15
    """

    @property
    def results(self) -> Mapping[str, RunT]:
        """The result of each method that left one, by label. Of several seeds, it is the first."""
        results: dict[str, RunT] = {}
        for trial in self.trials:
            if trial.result is not None:
                results.setdefault(trial.label, trial.result)
        return MappingProxyType(results)

    def report(self, path: PathLike) -> None:
        """Write the comparison as ``.html``, ``.md``, ``.json``, ``.csv`` or ``.xlsx``, by the path's suffix.

        Raises
        ------
        ModelError
            For another suffix, or if the file cannot be written. An older file is then left whole.
        """
        write_comparison(self, path)

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of each run's error against passes and against time."""
        return as_figure(error_charts(self))

    def to_frame(self) -> "DataFrame":
        """Return the table as a pandas frame, with a row for each method and seed."""
        rows = comparison_rows(self)
        return as_frame({column: [row[column] for row in rows] for column in rows[0]})

    def __str__(self) -> str:
        return as_terminal_text(comparison_summary(self))

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.trials)} runs on {self.name!r}>"

    def _repr_html_(self) -> str:
        return as_notebook_html(comparison_summary(self))
