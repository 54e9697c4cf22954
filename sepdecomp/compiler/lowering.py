"""Walks a declaration's expression trees once, and writes them as a draft.

Affine atoms and the common convex ones are read directly. That is several times faster than CVXPY's
canonicalisation, keeps each block's constants, and keeps scalar terms visible to the kernels. Any other
atom or cone is left pending, for CVXPY to put in conic form.
"""

from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from sepdecomp.compiler import convex_atoms, linear_atoms
from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.builder import Builder
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.cvxpy_internals import discrete_entries, has_value, is_discrete, sparsity
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import Declaration, quoted
from sepdecomp.utilities.arrays import Ints, members, starts_of

_RULES = linear_atoms.RULES | convex_atoms.RULES


@cache
def _rule_for(atom: Any) -> linear_atoms.Rule | None:
    # A user's subclass of a nonlinear atom may mean something else, so only CVXPY's own inherit a rule.
    bases = atom.__mro__ if atom.__module__.startswith("cvxpy.") else ()
    return next((_RULES[base] for base in bases if base in _RULES), None)


def lower(declaration: Declaration, sense: str) -> LoweredModel:
    """Return a declaration's draft, as a minimisation, at the parameters' present values."""
    with np.errstate(all="ignore"):
        return _Lowering(declaration).lowered(-1.0 if sense == "maximize" else 1.0)


class _Lowering(Builder):
    def __init__(self, declaration: Declaration) -> None:
        super().__init__(declaration.count)
        self.declaration = declaration
        self.pending: list[cp.Constraint] = []
        self.stand_ins: list[ColumnMap] = []
        self.integer = [np.zeros(0, dtype=np.int64)]
        self.variables: dict[int, Affine] = {}
        # The expression is kept beside its lines so that its id stays its own.
        self.seen: dict[int, tuple[cp.Expression, Affine]] = {}

    def lowered(self, sign: float) -> LoweredModel:
        declaration = self.declaration
        for parameter in declaration.parameters:
            if not has_value(parameter):
                raise ModelError(
                    f"{declaration.title}: parameter {parameter.name()!r} has no value; set it first."
                )
        variables = [self._add_variable(key, variable) for key, variable in declaration.variables.items()]
        for position, constraint in enumerate(declaration.constraints):
            self._add_constraint(position, constraint)
        objective = self._finite(self.lower_expression(declaration.objective), "its objective").times(sign)
        uses, rows = [], [np.zeros(0, dtype=np.int64)]
        for use in declaration.uses:
            coupling = use.coupling
            lines = self._finite(self.lower_expression(use.expression), f"its use of {coupling.name!r}")
            uses.append(lines.times(-1.0) if coupling.sense == ">=" else lines)
            rows.append(
                coupling.first_row + (np.arange(lines.size) if use.row is None else np.array([use.row]))
            )
        for run in self.runs:
            self._finite(run.rows, run.source)
        lower, upper = (bound[: self.count].copy() for bound in (self.lower, self.upper))
        return LoweredModel(
            self.blocks,
            lower,
            upper,
            self.owner[: self.count].copy(),
            self.runs,
            self._shared_out(objective, among_all=True),
            self._shared_out(stacked(uses)),
            np.concatenate(rows),
            variables,
            self.helpers,
            self.pending,
            self.stand_ins,
            np.concatenate(self.integer),
        )

    def lower_expression(self, expression: cp.Expression) -> Affine:
        if isinstance(expression, cp.Variable):
            return self.variables[expression.id]
        if id(expression) not in self.seen:
            self.seen[id(expression)] = expression, self._lower_new(expression)
        return self.seen[id(expression)][1]

    def constant_value(self, expression: cp.Expression) -> Any:
        value = expression.value
        if value is None:
            # A variable to the power zero is constant, but has no value before a solve.
            value = self._by_rule(expression).folded().offset.reshape(expression.shape)
        if np.iscomplexobj(value):
            raise ModelError(
                f"{self.declaration.title} has complex data. Write real and imaginary parts apart."
            )
        return value

    def _lower_new(self, expression: cp.Expression) -> Affine:
        if expression.size == 0:
            return Affine.constant(np.zeros(0))
        if expression.is_constant():
            return Affine.constant(self.dense(expression, expression.shape))
        return self._by_rule(expression)

    def _by_rule(self, expression: cp.Expression) -> Affine:
        rule = _rule_for(expression.__class__)
        lines = rule(self, expression) if rule else None
        return self._stand_in(expression) if lines is None else lines

    def _stand_in(self, atom: cp.Expression) -> Affine:
        variable, columns = cp.Variable(atom.shape), self.new_columns(atom.size, -1)
        # Being defined keeps a half-line term from bounding what is only an upper estimate.
        self.defined[columns] = not atom.is_affine()
        self._postpone(
            atom == variable
            if atom.is_affine()
            else atom <= variable
            if atom.is_convex()
            else atom >= variable
        )
        self.stand_ins.append(ColumnMap(variable, columns))
        self.helpers.append(ColumnMap(atom, columns))
        return Affine.of_columns(columns)

    def _postpone(self, constraint: cp.Constraint) -> None:
        for leaf in (*constraint.constants(), *constraint.parameters()):
            value = self.constant_value(leaf)
            if not np.isfinite(value.data if sp.issparse(value) else value).all():
                raise self._not_finite(quoted(constraint))
        self.pending.append(constraint)

    def _add_variable(self, key: str, variable: cp.Variable) -> ColumnMap:
        owner, held_by = self.declaration.owner_of(variable), _representatives(variable)
        if held_by is None:
            columns = self.new_columns(variable.size, owner)
            lines = Affine.of_columns(columns)
        else:
            entries = np.flatnonzero(held_by >= 0)
            if (owner[held_by[entries]] != owner[entries]).any():
                raise ModelError(
                    f"{self.declaration.title}: the symmetric variable {key!r} ties blocks together."
                )
            own, inverse = np.unique(held_by[entries], return_inverse=True)
            columns = np.full(variable.size, -1)
            columns[entries] = self.new_columns(len(own), owner[own])[inverse]
            lines = Affine(entries, columns[entries], np.ones(len(entries)), np.zeros(variable.size))
        self.variables[variable.id] = lines
        low: Any = 0.0 if variable.is_nonneg() else -np.inf
        high: Any = 0.0 if variable.is_nonpos() else np.inf
        if variable.bounds is not None:
            given = [self._bound(bound, variable.shape)[lines.row] for bound in variable.bounds]
            low, high = np.maximum(low, given[0]), np.minimum(high, given[1])
        if is_discrete(variable):
            boolean, integer = (mask[lines.row] for mask in discrete_entries(variable))
            low = np.where(boolean, np.maximum(low, 0.0), low)
            high = np.where(boolean, np.minimum(high, 1.0), high)
            self.integer.append(lines.column[boolean | integer])
        np.maximum.at(self.lower, lines.column, low)
        np.minimum.at(self.upper, lines.column, high)
        self._check_bounds(lines.column, f"the bounds of {key!r}")
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            # CVXPY adds the cone for any problem that the variable appears in.
            self.pending.append(
                variable[(0,) * variable.ndim] * (-1 if variable.attributes["NSD"] else 1) >= 0
            )
        return ColumnMap(variable, columns)

    def _bound(self, bound: Any, shape: tuple[int, ...]) -> Any:
        if isinstance(bound, cp.Expression):
            return self.dense(bound, shape)
        return np.broadcast_to(bound.toarray() if sp.issparse(bound) else bound, shape).ravel()

    def _add_constraint(self, position: int, constraint: cp.Constraint) -> None:
        kind = type(constraint)
        if kind in (Equality, Inequality):
            left, right = (self.spread(arg, constraint.shape) for arg in constraint.args)
            lines = added([left, right.times(-1.0)])
        elif kind in (Zero, NonPos, NonNeg):
            lines = self.lower_expression(constraint.args[0]).times(-1.0 if kind is NonNeg else 1.0)
        else:
            self._postpone(constraint)
            return
        self.constrain(ConeType.ZERO if kind in (Equality, Zero) else ConeType.NONPOSITIVE, lines, constraint)
        if lines.plain:
            self._check_bounds(lines.column, f"constraint {position}")

    def _check_bounds(self, columns: Ints, where: str) -> None:
        if not ((self.lower[columns] < np.inf).all() and (self.upper[columns] > -np.inf).all()):
            raise self._not_finite(where)

    def _finite(self, lines: Affine, where: Any) -> Affine:
        if not (np.isfinite(lines.value).all() and np.isfinite(lines.offset).all()):
            raise self._not_finite(where if isinstance(where, str) else quoted(where))
        return lines

    def _not_finite(self, where: str) -> ModelError:
        return ModelError(
            f"{self.declaration.title} has a NaN or infinite coefficient in {where}. Check its data, "
            "and any division by zero."
        )

    def _shared_out(self, lines: Affine, *, among_all: bool = False) -> Affine:
        """Give each constant that no block owns, in equal parts, to the blocks on its line, or to all."""
        loose = np.flatnonzero(lines.offset)
        if not len(loose):
            return lines
        if self.blocks == 1:
            line, block = loose, np.zeros(len(loose), dtype=np.int64)
        elif among_all:
            line, block = np.zeros(self.blocks, dtype=np.int64), np.arange(self.blocks)
        else:
            known = (lines.column >= 0) & (self.owner[np.maximum(lines.column, 0)] >= 0)
            pairs = np.unique(lines.row[known] * self.blocks + self.owner[lines.column[known]])
            bare = np.setdiff1d(loose, pairs // self.blocks)
            line, block = np.divmod(np.union1d(pairs, bare * self.blocks), self.blocks)
            chosen = members(starts_of(np.bincount(line, minlength=lines.size)), loose)
            line, block = line[chosen], block[chosen]
        share = lines.offset[line] / np.bincount(line)[line]
        nothing = np.zeros(lines.size)
        return added([lines._replace(offset=nothing), Affine(line, -1 - block, share, nothing)])


def _representatives(variable: cp.Variable) -> Ints | None:
    """For a variable with structure, return the entry that each entry equals, or -1 for a zero."""
    attributes = variable.attributes
    symmetric = attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]
    if not (symmetric or attributes["diag"] or sparsity(variable) is not None):
        return None
    entries = np.arange(variable.size).reshape(variable.shape)
    if symmetric:
        return np.minimum(entries, entries.swapaxes(-1, -2)).ravel()
    if attributes["diag"]:
        return np.where(np.eye(variable.shape[-1], dtype=bool), entries, -1).ravel()
    held_by = np.full(variable.shape, -1)
    held_by[sparsity(variable)] = entries[sparsity(variable)]
    return held_by.ravel()
