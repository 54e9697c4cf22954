"""A model's sizes, and a picture of its block structure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType
from sepdecomp.errors import ModelError
from sepdecomp.reports.figures import COLOURS, GREY, as_text
from sepdecomp.reports.wording import clipped, counted, one_line
from sepdecomp.structure import Structure
from sepdecomp.utilities.arrays import Bools, Ints, members, segment_ids, starts_of
from sepdecomp.utilities.files import PathLike, as_path, replacing
from sepdecomp.utilities.validation import listing

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
MAX_LISTED = 10
_WIDTH, _HEIGHT = 72, 24
"""Of the picture in text, in characters."""
_PIXELS = 240


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a matrix has entries."""

    row: Ints
    column: Ints
    shape: tuple[int, int]

    def cells(self, height: int, width: int) -> Bools:
        """Return which cells of a grid hold an entry. The grid is no finer than the matrix."""
        grid = np.zeros((min(height, self.shape[0]), min(width, self.shape[1])), dtype=bool)
        grid[
            self.row * grid.shape[0] // max(self.shape[0], 1), self.column * grid.shape[1] // self.shape[1]
        ] = True
        return grid


class Inspection:
    """What a compiled model holds. Columns that only stand for terms are left out."""

    def __init__(self, compiled: Compiled, structure: Structure, relaxed: bool) -> None:
        self.compiled = compiled
        self.structure = structure
        self.relaxed = relaxed
        self._form = form = compiled.program.form
        self._own = np.zeros(len(form.cost), dtype=bool)
        for _, columns in compiled.partition.variables:
            self._own[columns[columns >= 0]] = True
        # The block of totals has no variable of the user's, so its own columns are drawn.
        self._own |= (structure.sizes == 0)[form.owner] & ~form.constraints.defined()
        self._sizes = np.bincount(form.owner[self._own], minlength=form.blocks)

    def sizes(self) -> dict[str, Any]:
        """Return the figures, as JSON values."""
        compiled, structure = self.compiled, self.structure
        kind = self._form.constraints.kind
        return {
            "name": compiled.name,
            "sense": compiled.sense,
            "structure": structure.summary,
            "rewrites": list(structure.rewrites),
            "imbalance": structure.imbalance(),
            "routes": list(structure.routes),
            "relaxed": self.relaxed,
            "blocks": structure.blocks,
            "coupling_rows": compiled.program.layout.rows,
            "shared_variables": structure.shared,
            "copies": structure.copies,
            "variables": int(structure.sizes.sum()),
            "integer_variables": int(self._form.integer.sum()),
            "block_variables": {
                "least": structure.smallest,
                "median": float(np.median(structure.sizes)),
                "most": structure.largest,
            },
            "block_rows": int((kind <= ConeType.NONPOSITIVE).sum()),
            "cones": int(((kind > ConeType.NONPOSITIVE) & (kind < FIRST_TERM)).sum()),
            "nonlinear_terms": int((kind >= FIRST_TERM).sum()),
            "couplings": [{"name": c.name, "sense": c.sense, "rows": c.rhs.size} for c in compiled.couplings],
        }

    def text(self) -> str:
        """Return the figures and the picture for a terminal."""
        sizes = self.sizes()
        extent = " to ".join(
            f"{size:,}" for size in sorted({self.structure.smallest, self.structure.largest})
        )
        lines = [
            f"{one_line(sizes['name'])}: {sizes['sense']}",
            *map(one_line, repr(self.structure).splitlines()),
        ]
        lines += ["Integer variables are relaxed."] * self.relaxed
        figures = {
            "Blocks": f"{sizes['blocks']:,}",
            "Variables": f"{sizes['variables']:,} ({extent} a block)",
            "Rows in blocks": f"{sizes['block_rows']:,}, besides bounds",
            "Cones / terms": f"{sizes['cones']:,} / {sizes['nonlinear_terms']:,}",
            "Coupling rows": f"{sizes['coupling_rows']:,}",
        }
        if sizes["integer_variables"]:
            figures["Variables"] += f", of which {sizes['integer_variables']:,} integer"
        if sizes["copies"]:
            figures["Coupling rows"] += f", of which {sizes['copies']:,} hold copies to their originals"
        lines += ["", *(f"  {label:16}{figure}" for label, figure in figures.items())]
        for coupling in sizes["couplings"][:MAX_LISTED]:
            name = clipped(one_line(coupling["name"]), 60)
            lines.append(f"    {name}: {counted(coupling['rows'], 'row')}, {coupling['sense']}")
        if (more := len(sizes["couplings"]) - MAX_LISTED) > 0:
            lines.append(f"    and {counted(more, 'more coupling')}")
        coupling, blocks = self._patterns()
        grids = [
            (coupling.cells(self._band(coupling, blocks, _HEIGHT), _WIDTH), "="),
            (blocks.cells(_HEIGHT, _WIDTH), "#"),
        ]
        edge = f"  +{'-' * grids[1][0].shape[1]}+"
        picture = [
            f"  |{''.join(mark if cell else ' ' for cell in row)}|" for grid, mark in grids for row in grid
        ]
        key = "  Variables run across, in block order. = marks coupling rows, and # the blocks' own."
        return "\n".join([*lines, "", edge, *picture, edge, key])

    def draw(self, path: PathLike) -> None:
        """Write the picture as an image."""
        from matplotlib.colors import ListedColormap
        from matplotlib.figure import Figure

        coupling, blocks = self._patterns()
        panels = [
            (coupling, "coupling rows", COLOURS[1]),
            (blocks, "rows and terms of the blocks", COLOURS[0]),
        ]
        heights = [self._band(coupling, blocks, _PIXELS), _PIXELS]
        first = 0 if coupling.shape[0] else 1
        figure = Figure(figsize=(6.4, 6.4), layout="constrained")
        column = figure.subplots(2 - first, sharex=True, height_ratios=heights[first:], squeeze=False)[:, 0]
        for axes, (pattern, label, colour), height in zip(
            column, panels[first:], heights[first:], strict=True
        ):
            axes.imshow(
                pattern.cells(height, _PIXELS),
                ListedColormap(["white", colour]),
                vmin=0,
                vmax=1,
                aspect="auto",
                interpolation="nearest",
                extent=(0, pattern.shape[1], pattern.shape[0], 0),
            )
            axes.set_ylabel(label.replace("coupling ", "coupling\n"), fontsize=9)
            axes.locator_params(integer=True)
            axes.tick_params(labelsize=8.5, color=GREY)
            axes.spines[:].set_color(GREY)
        column[-1].set_xlabel("variables, in block order", fontsize=9)
        counts = f"{counted(len(self._sizes), 'block')}, {counted(coupling.shape[0], 'coupling row')}"
        title = f"{clipped(one_line(self.compiled.name), 36)}: {counts}"
        column[0].set_title(title, fontsize=10.5, **as_text(title))
        with replacing(path) as stream:
            figure.savefig(stream, format=picture_suffix(path)[1:], dpi=150)

    @staticmethod
    def _band(coupling: Pattern, blocks: Pattern, height: int) -> int:
        """Return the coupling rows' height beside that of the blocks: in proportion, within limits."""
        return int(np.clip(height * coupling.shape[0] / blocks.shape[0], height // 8, height // 2))

    def _patterns(self) -> tuple[Pattern, Pattern]:
        """Return the coupling rows and the blocks' rows. A block with only bounds gets one full row."""
        form, own = self._form, self._own
        place = starts_of(own)
        width = max(int(place[-1]), 1)
        matrix = form.constraints.matrix
        use = form.use.tocoo()
        # A convex use acts through a term's column, and is drawn across its block.
        across = np.unique(use.row[~own[use.col]])
        block = segment_ids(form.entry_start)[across]
        direct = own[use.col]
        coupling = Pattern(
            form.entry_row[np.append(use.row[direct], across.repeat(self._sizes[block]))],
            np.append(place[use.col[direct]], members(place[form.column_start], block)),
            (self.compiled.program.layout.rows, width),
        )
        kept = own[matrix.indices]
        column = matrix.indices[kept]
        bare = np.flatnonzero(own & (np.bincount(form.owner[column], minlength=form.blocks) == 0)[form.owner])
        column = np.append(column, bare)
        key = np.append(segment_ids(matrix.indptr)[kept], np.zeros(len(bare), dtype=np.int64))
        distinct, row = np.unique(form.owner[column] * (matrix.shape[0] + 1) + key, return_inverse=True)
        return coupling, Pattern(row, place[column], (max(len(distinct), 1), width))


def picture_suffix(path: PathLike) -> str:
    """Return the path's suffix in lower case, or refuse one that names no image format."""
    suffix = as_path(path).suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        raise ModelError(f"Cannot draw to '{path}': its suffix must be one of {listing(PICTURE_SUFFIXES)}.")
    return suffix
