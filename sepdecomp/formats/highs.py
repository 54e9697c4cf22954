"""HiGHS's readers, with an error or a warning for every entry that they would drop."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.formats.matrices import Matrices
from sepdecomp.utilities.files import PathLike, as_path
from sepdecomp.utilities.text_files import line_error

INFINITY = 1e20
"""A limit of this size or more is none."""
SMALLEST, LARGEST = 1e-12, 1e20
"""The range of a coefficient. HiGHS takes one at or below it for zero, and cannot be set to keep it."""

_OPTIONS = {
    "log_to_console": False,
    "infinite_bound": INFINITY,
    "infinite_cost": LARGEST,
    "small_matrix_value": SMALLEST,
    "large_matrix_value": LARGEST,
}
_TINY = re.compile(r"^WARNING.* contains (\d+) \|value.*: ignored")
_WITHHELD = re.compile(r"^WARNING:\s+\d+ more warning")
_CALLER_OF_READ = 5
_SEMI = (int(highspy.HighsVarType.kSemiContinuous), int(highspy.HighsVarType.kSemiInteger))


def read_with_highs(text: str, suffix: str, path: PathLike) -> Matrices:
    """Read ASCII text in the format of a suffix. Errors name `path`, and the line where HiGHS gives one."""
    highs, log = highspy.Highs(), []
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    # HiGHS reads only files, and tells their format by a lower-case suffix.
    with tempfile.TemporaryDirectory(prefix="sepdecomp-") as folder:
        copy = Path(folder, f"model{suffix}")
        copy.write_text(text, encoding="ascii", newline="\n")
        status = highs.readModel(str(copy))
    faults = [message for message in log if _is_fault(message)]
    if faults or status == highspy.HighsStatus.kError:
        raise _error(faults[0] if faults else "HiGHS cannot read it", str(copy), path)
    # The LP reader reports only its first few warnings, and one of the others may be of a dropped constant.
    if any(_WITHHELD.search(message) for message in log):
        raise ModelError(
            f"'{as_path(path)}' repeats a variable within a row so often that HiGHS stops reporting faults. "
            "Add up each variable's terms in each row."
        )
    if tiny := sum(int(match[1]) for message in log if (match := _TINY.search(message))):
        warnings.warn(
            f"'{as_path(path)}' has coefficients of {SMALLEST:g} or less ({tiny:,}), which are read as zero. "
            "If they are more than rounding, rescale their rows or columns.",
            stacklevel=_CALLER_OF_READ,
        )
    return _matrices(highs.getModel())


def _is_fault(message: str) -> bool:
    headline = message.partition("\n")[0].rstrip()
    dropped = headline.startswith("WARNING") and headline.endswith("ignored") and not _TINY.search(headline)
    return dropped or headline.startswith("ERROR")


def _error(message: str, copy: str, path: PathLike) -> ModelError:
    headline = " ".join(message.partition("\n")[0].replace(copy, "it").split()[1:]) or message
    headline = headline.replace(" is ignored", " cannot be read")
    advice = re.search(r"= help: (.*)", message)
    fault = f"{headline}; {advice[1]}." if advice else f"{headline}."
    if place := re.search(re.escape(copy) + r":(\d+):", message):
        return line_error(path, int(place[1]), fault)
    return ModelError(f"'{as_path(path)}': {fault}")


def _matrices(model: Any) -> Matrices:
    program, width = model.lp_, model.lp_.num_col_
    kinds = np.array([int(kind) for kind in program.integrality_] or [0] * width, dtype=int)
    lower, upper, semi = np.array(program.col_lower_), np.array(program.col_upper_), np.isin(kinds, _SEMI)
    hessian = sp.csr_array((width, width))
    if model.hessian_.dim_:
        hessian = _by_columns(model.hessian_, (width, width))
        if model.hessian_.format_ == highspy.HessianFormat.kTriangular:
            hessian = sp.csr_array(hessian + sp.tril(hessian, -1).T)
    return Matrices(
        sense="maximize" if program.sense_ == highspy.ObjSense.kMaximize else "minimize",
        cost=np.array(program.col_cost_, dtype=float),
        constant=program.offset_,
        hessian=hessian,
        matrix=_by_columns(program.a_matrix_, (program.num_row_, width)),
        row_lower=np.array(program.row_lower_, dtype=float),
        row_upper=np.array(program.row_upper_, dtype=float),
        lower=np.where(semi, np.minimum(lower, 0.0), lower),
        upper=np.where(semi, np.maximum(upper, 0.0), upper),
        discrete=kinds != 0,
        rows=list(program.row_names_),
        columns=list(program.col_names_),
    )


def _by_columns(stored: Any, shape: tuple[int, int]) -> sp.csr_array:
    start = np.array(stored.start_, dtype=np.int64)[: shape[1] + 1]
    values, rows = np.array(stored.value_, dtype=float), np.array(stored.index_, dtype=np.int64)
    matrix = sp.csc_array((values[: start[-1]], rows[: start[-1]], start), shape=shape).tocsr()
    matrix.eliminate_zeros()
    return matrix
