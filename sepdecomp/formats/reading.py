"""A model from an MPS or LP file."""

from pathlib import Path

from sepdecomp.errors import ModelError
from sepdecomp.files import PathLike, as_path
from sepdecomp.formats.assembly import declare_blocks
from sepdecomp.formats.dec import read_dec
from sepdecomp.formats.lp import read_lp
from sepdecomp.formats.matrices import Matrices
from sepdecomp.formats.mps import read_mps
from sepdecomp.model import Model
from sepdecomp.text import read_text

_READERS = {".mps": read_mps, ".qps": read_mps, ".lp": read_lp}


def read(path: PathLike, dec: PathLike | None = None, relax: bool = False) -> Model:
    """Return the model in an MPS or LP file, cut into blocks."""
    source = read_matrices(path)
    model = Model(_unpacked_name(path).stem, source.sense)
    model._relaxed = bool(source.discrete.any())
    declare_blocks(model, source, read_dec(dec, source))
    return model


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
