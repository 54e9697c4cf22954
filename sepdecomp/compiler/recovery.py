"""The way between a program's columns and the user's variables, in both directions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.cvxpy_internals import store_value
from sepdecomp.compiler.lowered import ColumnMap
from sepdecomp.errors import ModelError
from sepdecomp.records.tables import UsageTable, ValueTable
from sepdecomp.utilities.arrays import Floats, Ints, members, starts_of
from sepdecomp.utilities.validation import suggestion


class _Pieces(NamedTuple):
    """A `ValueTable` whose data are column numbers."""

    table: ValueTable
    columns: Ints

    def of(self, block: int) -> dict[str, tuple[tuple[int, ...], Ints]]:
        table = self.table
        return {
            table.keys[table.key[piece]]: (
                table.shapes[table.shape[piece]],
                self.columns[table.start[piece] : table.start[piece + 1]],
            )
            for piece in range(table.block_start[block], table.block_start[block + 1])
        }


def _variables_by_block(
    compiled: Compiled,
) -> Iterator[tuple[Sequence[str], Ints, Ints, list[tuple[int, ...]], Ints]]:
    """Yield the keys (one, or one a piece), blocks, shapes and columns of each variable's pieces."""
    maps = iter(compiled.partition.variables)
    first = 0
    for declaration in compiled.declarations:
        for (key, variable), (_, columns) in zip(declaration.variables.items(), maps, strict=False):
            if declaration.owners is None:
                shape, columns = declaration.by_block(variable, columns)
                blocks = np.arange(first, first + declaration.count)
                yield [key], blocks, np.zeros(len(blocks), dtype=np.int64), [shape], columns
                continue
            owner = declaration.owner_of(variable)
            label = declaration.labels.get(variable.id, key)
            if not isinstance(label, str):
                yield label, first + owner, np.zeros(len(owner), dtype=np.int64), [()], columns
                continue
            counts = np.bincount(owner)
            blocks = np.flatnonzero(counts)
            sizes, which = np.unique(counts[blocks], return_inverse=True)
            shapes = [
                variable.shape if n == variable.size else () if n == 1 else (n,) for n in sizes.tolist()
            ]
            yield [label], first + blocks, which, shapes, columns[owner.argsort(kind="stable")]
        first += declaration.count


def _pieces(compiled: Compiled) -> _Pieces:
    keys: dict[str, int] = {}
    shapes: dict[tuple[int, ...], int] = {}
    parts: list[tuple[Ints, ...]] = []
    for names, blocks, which, own_shapes, own_columns in _variables_by_block(compiled):
        numbers = np.array([shapes.setdefault(shape, len(shapes)) for shape in own_shapes], dtype=np.int64)
        own_keys = np.array([keys.setdefault(name, len(keys)) for name in names], dtype=np.int64)
        parts.append((blocks, own_keys.repeat(len(blocks) // len(own_keys)), numbers[which], own_columns))
    parts = parts or [(np.zeros(0, dtype=np.int64),) * 4]
    block, key, shape, columns = (
        parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    )
    sizes = np.array([math.prod(each) for each in shapes], dtype=np.int64)[shape]
    if (block[1:] < block[:-1]).any():
        order = block.argsort(kind="stable")
        columns = columns[members(starts_of(sizes), order)]
        key, shape, sizes = key[order], shape[order], sizes[order]
    block_start = starts_of(np.bincount(block, minlength=len(compiled.names)))
    return _Pieces(
        ValueTable(tuple(keys), tuple(shapes), block_start, key, shape, starts_of(sizes), np.zeros(0)),
        columns,
    )


def _read(x: Floats, columns: Ints) -> Floats:
    values = x[columns]
    values[columns < 0] = 0.0
    return values


def value_table(compiled: Compiled, x: Floats) -> ValueTable:
    """Return each block's variables at the columns x."""
    table, columns = _pieces(compiled)
    return ValueTable(
        table.keys, table.shapes, table.block_start, table.key, table.shape, table.start, _read(x, columns)
    )


def usage_table(compiled: Compiled, usage: Floats) -> UsageTable:
    """Return the entries' usage together with the constant uses, in the user's signs."""
    layout = compiled.program.layout
    start = layout.start
    row = layout.row
    if len(layout.fixed_row):
        block = np.append(layout.block, layout.fixed_block)
        row = np.append(row, layout.fixed_row)
        order = np.lexsort((row, block))
        row = row[order]
        usage = np.append(usage, layout.fixed_amount)[order]
        start = starts_of(np.bincount(block, minlength=layout.blocks))
    return UsageTable(start, row, usage * compiled.row_sign[row] + 0.0)


def assign(compiled: Compiled, x: Floats) -> None:
    """Give the user's variables their values, and make the columns that stand for atoms exact."""
    for variable, columns in compiled.partition.variables:
        store_value(variable, _read(x, columns).reshape(variable.shape))
    for helper in compiled.partition.helpers:
        _evaluate(helper, x)
    if compiled.partition.helpers or compiled.partition.definitions is not None:
        compiled.partition.terms.tighten(x, keep_finite=True)


def _evaluate(helper: ColumnMap, x: Floats) -> None:
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(helper.expression.value, dtype=float).ravel()
    except (ValueError, TypeError, np.linalg.LinAlgError, cp.SolverError):
        return  # The point lies a rounding error outside the atom's domain, and the solver's figure stands.
    x[helper.columns] = np.where(np.isfinite(value), value, x[helper.columns])


def columns_from(compiled: Compiled, values: Mapping[Any, Any] | ValueTable, x: Floats) -> None:
    """Write starting values into the columns x. A table must have the model's own structure."""
    pieces = _pieces(compiled)
    if isinstance(values, ValueTable):
        kept = (pieces.columns >= 0) & np.isfinite(values.data)
        x[pieces.columns[kept]] = values.data[kept]
    else:
        for name, given in values.items():
            _write_block(compiled, pieces, name, given, x)
    compiled.partition.terms.tighten(x, keep_finite=True)
    if compiled.partition.helpers:
        assign(compiled, x)


def has_structure(compiled: Compiled, table: ValueTable) -> bool:
    """Say whether a table holds exactly this model's variables."""
    own = _pieces(compiled).table
    same = all(
        np.array_equal(getattr(own, field), getattr(table, field))
        for field in ("block_start", "key", "shape")
    )
    return same and own.keys == table.keys and own.shapes == table.shapes


def _write_block(compiled: Compiled, pieces: _Pieces, name: Any, given: Any, x: Floats) -> None:
    block = compiled.names.position(name)
    if block is None:
        raise ModelError(
            f"The start has values for the unknown block {name!r}. {suggestion(name, compiled.names)}"
        )
    if not isinstance(given, Mapping):
        raise ModelError(f"The start's values for block {name!r} must map variable names to values.")
    own = pieces.of(block)
    for key, value in given.items():
        if key not in own:
            raise ModelError(
                f"The start gives block {name!r} the unknown variable {key!r}. {suggestion(key, own)}"
            )
        shape, columns = own[key]
        array = start_array(value, shape, f"variable {key!r} of block {name!r}")
        x[columns[columns >= 0]] = array[columns >= 0]


def start_array(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    """Return a starting value as a flat array. One number stands for all entries."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The start for {what} must be a number or an array of them.") from None
    if array.shape != shape and array.size != 1:
        raise ModelError(f"The start for {what} has shape {array.shape}, but needs shape {shape}.")
    if not np.isfinite(array).all():
        raise ModelError(f"The start for {what} holds NaN or infinity; give finite numbers.")
    return np.broadcast_to(array.ravel(), int(np.prod(shape)))
