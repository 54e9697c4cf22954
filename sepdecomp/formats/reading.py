"""A model from an MPS or LP file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sepdecomp.compiler.model_data import ModelData
from sepdecomp.decomposition.first_release import detection as first_detection
from sepdecomp.errors import ModelError, explaining_memory
from sepdecomp.formats.assembly import declare_blocks
from sepdecomp.formats.dec import read_blk, read_dec
from sepdecomp.formats.detecting import detected_assignment
from sepdecomp.formats.dip import read_dip
from sepdecomp.formats.lp import read_lp
from sepdecomp.formats.matrices import Assignment, Doubt, LineError, Matrices
from sepdecomp.formats.mps import read_mps
from sepdecomp.model import Model, model_of
from sepdecomp.utilities.files import PathLike, as_path
from sepdecomp.utilities.text_files import line_error, read_text
from sepdecomp.utilities.validation import listing

_READERS = {".mps": read_mps, ".qps": read_mps, ".lp": read_lp}


def read(path: PathLike, dec: PathLike | None = None, relax: bool = False) -> Model:
    """Return the model in an MPS or LP file, partitioned into blocks.

    The file holds a linear or convex quadratic program, perhaps with integer columns: optimise
    ``c'x + x'Qx / 2`` within limits on ``x`` and on ``Ax``. ``model.structure`` says what the blocks are.

    Parameters
    ----------
    path : path
        An ``.mps``, ``.qps`` or ``.lp`` file, which may be packed as ``.gz`` or ``.bz2``.
    dec : path, optional
        The blocks: a ``.dec`` file of GCG or SCIP, a ``.blk`` file of GCG or a ``.block`` file of DIP. By
        default they are detected.
    relax : bool
        Whether to solve the continuous relaxation of integer and semi-continuous columns.

    Raises
    ------
    ModelError
        For a fault in either file, with its line, and for semi-continuous columns without `relax`.

    Warns
    -----
    UserWarning
        Where a line can be read in two ways, and where detection finds no blocks.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sepdecomp as sd
    >>> text = "Maximize\\n 3 x + 2 y\\nSubject To\\n ore: x + y <= 4\\nBounds\\n x <= 3\\nEnd"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.lp")
    ...     _ = path.write_text(text)
    ...     result = sd.read(path).solve()
    >>> round(result.objective, 3), round(result.prices["ore"], 3)
    (11.0, 2.0)
    """
    if relax not in (True, False):
        raise ModelError(f"relax must be True or False, not {relax!r}.")
    source = read_matrices(path)
    _warn(path, source.doubts)
    if source.semicontinuous.any() and not relax:
        names = [source.columns[column] for column in np.flatnonzero(source.semicontinuous)]
        raise ModelError(
            f"'{as_path(path)}' has semi-continuous variables ({len(names):,}: {listing(names, most=3)}). "
            "Give each a binary z, with lower * z <= x <= upper * z. For the relaxation, pass relax=True, "
            "or --relax on the command line."
        )
    if dec is None:
        assignment = detected_assignment(source)
        if len(assignment.names) == 1:
            warnings.warn(
                f"No block structure was found in '{as_path(path)}', so it is solved as one block. To "
                "decompose it, give its blocks in a .dec file.",
                stacklevel=2,
            )
    else:
        assignment = _read_assignment(dec, source)
        _warn(dec, assignment.doubts)

    def declared(blocks: Assignment) -> ModelData:
        data = ModelData(_unpacked_name(path).stem, source.sense)
        data.relaxed = bool(relax and (source.integer | source.semicontinuous).any())
        declare_blocks(data, source, blocks, detected=dec is None)
        return data

    data = declared(assignment)
    if dec is None:
        data.first_partition = lambda: declared(detected_assignment(source, first_detection.detect))
    return model_of(data)


def read_matrices(path: PathLike) -> Matrices:
    """Read a file in the format that its suffix names."""
    reader = _READERS.get(_unpacked_name(path).suffix.lower())
    if reader is None:
        raise ModelError(
            f"Cannot tell the format of '{as_path(path)}'. Its name must end in .mps, .qps or .lp, which .gz "
            "or .bz2 may follow."
        )
    remedy = "Reading takes several times the size of the file's text, and less for MPS than for LP."
    with _naming(path), explaining_memory(f"reading '{as_path(path)}'", remedy):
        return reader(read_text(path))


def _read_assignment(path: PathLike, source: Matrices) -> Assignment:
    text = read_text(path)
    reader = read_blk if _unpacked_name(path).suffix.lower() == ".blk" else read_dec
    with _naming(path):
        # DIP's files go by many suffixes, and only they start with a number.
        return read_dip(text, source) if re.match(r"\s*[0-9]", text) else reader(text, source)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except LineError as error:
        raise line_error(path, error.line, error.fault) from None


def _warn(path: PathLike, doubts: list[Doubt]) -> None:
    for line, doubt in doubts:
        warnings.warn(str(line_error(path, line, doubt)), stacklevel=3)


def _unpacked_name(path: PathLike) -> Path:
    name = as_path(path)
    return Path(name.stem) if name.suffix.lower() in (".gz", ".bz2") else name
