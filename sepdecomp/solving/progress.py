"""A one-line display of a running solve, on standard error."""

import shutil
import sys
import time

from sepdecomp.records.history import PassRecord

QUIET_SECONDS = 2.0
"""How long a solve runs before it shows progress unasked."""
REFRESH_SECONDS = 0.2


class Progress:
    """The line. With ``show=None`` it appears only for long solves, on a terminal or in a notebook."""

    def __init__(self, show: bool | None, title: str) -> None:
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._show = (self._terminal or "ipykernel" in sys.modules) if show is None else show
        self._title = title
        self._due = time.perf_counter() + (QUIET_SECONDS if show is None else 0.0)
        self._last: PassRecord | None = None
        self._width = 0

    def update(self, record: PassRecord) -> None:
        """Show a pass, unless one was shown a moment ago."""
        self._last = record
        if self._show and time.perf_counter() >= self._due:
            self._due = time.perf_counter() + REFRESH_SECONDS
            self._write(record, "")

    def close(self) -> None:
        """Leave the last pass standing, if any was shown."""
        if self._width and self._last is not None:
            self._write(self._last, "\n")
            self._width = 0

    def _write(self, record: PassRecord, end: str) -> None:
        line = (
            f"{self._title}: pass {record.passes}, objective {record.objective:.8g}, "
            f"gap {record.gap:.1e}, violation {record.violation:.1e}"
        )
        if self._terminal:
            line = line[: shutil.get_terminal_size().columns - 1]
        print("\r" + line.ljust(self._width), end=end, file=sys.stderr, flush=True)
        self._width = len(line)
