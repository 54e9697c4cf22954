"""A model from an MPS or LP file."""

from pathlib import Path

import numpy as np

from sepdecomp.compiler.model_data import ModelData
from sepdecomp.decomposition.decompose import PartitionedModel
from sepdecomp.decomposition.structure import no_structure
from sepdecomp.errors import ModelError
from sepdecomp.formats.assembly import declare_blocks
from sepdecomp.formats.dec import read_dec
from sepdecomp.formats.detecting import detected_assignment
from sepdecomp.formats.lp import read_lp
from sepdecomp.formats.matrices import Matrices
from sepdecomp.formats.mps import read_mps
from sepdecomp.utilities.files import PathLike, as_path
from sepdecomp.utilities.text_files import read_text
from sepdecomp.utilities.validation import listing

_READERS = {".mps": read_mps, ".qps": read_mps, ".lp": read_lp}


def read(path: PathLike, dec: PathLike | None = None, relax: bool = False) -> PartitionedModel:
    """Return the model in an MPS or LP file, cut into blocks. ``model.structure`` says what they are.

    Parameters
    ----------
    path : path
        An ``.mps``, ``.qps`` or ``.lp`` file, which may be packed as ``.gz`` or ``.bz2``.
    dec : path, optional
        A ``.dec`` file of GCG or SCIP that lists each block's rows. By default, blocks are detected.
    relax : bool
        Whether to accept integer and semi-continuous variables, and solve the continuous relaxation.

    Raises
    ------
    ModelError
        For a fault in either file, with its line; for integer variables without `relax`; and where
        detection finds no blocks.
    """
    if relax not in (True, False):
        raise ModelError(f"relax must be True or False, not {relax!r}.")
    source, where = read_matrices(path), f"'{as_path(path)}'"
    discrete = np.flatnonzero(source.discrete)
    if len(discrete) and not relax:
        raise ModelError(
            f"{where} has integer or semi-continuous variables ({len(discrete):,}: "
            f"{listing((source.columns[column] for column in discrete), most=3)}), and only convex "
            "problems are solved. For its relaxation, pass relax=True, or --relax on the command line."
        )
    assignment = detected_assignment(source) if dec is None else read_dec(dec, source)
    if assignment is None:
        raise no_structure(where, "Give its blocks in a .dec file, or solve it in one piece.")
    data = ModelData(_unpacked_name(path).stem, source.sense)
    data.relaxed = bool(len(discrete))
    return PartitionedModel(data, declare_blocks(data, source, assignment, detected=dec is None))


def read_matrices(path: PathLike) -> Matrices:
    """Read a file in the format that its suffix names."""
    reader = _READERS.get(_unpacked_name(path).suffix.lower())
    if reader is None:
        raise ModelError(
            f"Cannot tell the format of '{as_path(path)}'. Its name must end in .mps, .qps or .lp, which .gz "
            "or .bz2 may follow."
        )
    return reader(read_text(path), path)


def _unpacked_name(path: PathLike) -> Path:
    name = as_path(path)
    return Path(name.stem) if name.suffix.lower() in (".gz", ".bz2") else name
