"""Walks a declaration's expression trees once, and writes them as a lowered model.

Affine atoms, the common convex ones and the standard cones are read directly. That is several times
faster than CVXPY's canonicalisation, keeps each block's constants, and keeps scalar terms visible to the
kernels and to the interior-point method. Any other atom or cone is left pending, for CVXPY to put in
conic form.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from sepdecomp.compiler import conic_atoms, convex_atoms, linear_atoms
from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.builder import Builder, Rule
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.cvxpy_internals import discrete_entries, has_value, is_discrete, sparsity
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.modeling.printing import quoted
from sepdecomp.utilities.arrays import Ints, members, starts_of

_RULES = linear_atoms.RULES | convex_atoms.RULES | conic_atoms.RULES
"""By exact type: a subclass may mean something else than its parent."""


def lower(declaration: Declaration, sense: str) -> LoweredModel:
    """Return a declaration as a minimisation in flat arrays, at the parameters' present values."""
    with np.errstate(all="ignore"):
        return _Lowering(declaration).lowered(maximize=sense == "maximize")


def _is_cvxpys(part: object) -> bool:
    return type(part).__module__.startswith("cvxpy.")


def _rule_for(atom: cp.Expression) -> Rule | None:
    rule = _RULES.get(type(atom))
    if rule is None and isinstance(atom, AffAtom) and _is_cvxpys(atom):
        return linear_atoms.by_gradient
    return rule


class _Lowering(Builder):
    def __init__(self, declaration: Declaration) -> None:
        super().__init__(declaration.count, sum(each.size for each in declaration.variables.values()))
        self.declaration = declaration
        self.pending: list[cp.Constraint] = []
        self.stand_ins: list[ColumnMap] = []
        self.integer: list[Ints] = [np.zeros(0, dtype=np.int64)]
        self.variables: dict[int, Affine] = {}
        self.ranges: dict[int, slice] = {}
        """By variable id, the columns of each variable that has one for every entry."""
        # The expression is kept beside its rows so that its id stays its own.
        self.seen: dict[int, tuple[cp.Expression, Affine]] = {}

    def lowered(self, *, maximize: bool) -> LoweredModel:
        declaration = self.declaration
        for parameter in declaration.parameters:
            if not has_value(parameter):
                raise ModelError(
                    f"{declaration.title}: parameter {parameter.name()!r} has no value; set it first."
                )
        variables = [self._add_variable(key, variable) for key, variable in declaration.variables.items()]
        for position, constraint in enumerate(declaration.constraints):
            self._add_constraint(position, constraint)
        objective = self._finite(self.lower_expression(declaration.objective), "its objective")
        self.in_use = True
        uses = []
        rows = [np.zeros(0, dtype=np.int64)]
        for use in declaration.uses:
            coupling = use.coupling
            used = self._finite(self.lower_expression(use.expression), f"its use of {coupling.name!r}")
            uses.append(used.times(-1.0) if coupling.sense == ">=" else used)
            first = coupling.first_row + (use.row or 0)
            rows.append(np.arange(first, first + used.size))
        self._add_semidefinite_variables()
        for group in self.groups:
            self._finite(group.rows, group.source)
        return LoweredModel(
            self.blocks,
            self.lower[: self.count],
            self.upper[: self.count],
            self.owner[: self.count],
            self.groups,
            self._shared_out(objective.times(-1.0) if maximize else objective, among_all=True),
            self._shared_out(stacked(uses)),
            np.concatenate(rows),
            variables,
            self.helpers,
            self.pending,
            self.stand_ins,
            np.concatenate(self.integer),
        )

    def lower_expression(self, expression: cp.Expression) -> Affine:
        known = self.seen.get(id(expression))
        if known is None:
            known = self.seen[id(expression)] = expression, self._lower_new(expression)
        return known[1]

    def constant_value(self, expression: cp.Expression) -> Any:
        is_sparse = type(expression) is cp.Parameter and sparsity(expression) is not None
        value = expression.value_sparse if is_sparse else expression.value
        if value is None:
            # A variable to the power zero is constant, but has no value before a solve.
            value = self._by_rule(expression).folded().offset.reshape(expression.shape)
        if np.iscomplexobj(value):
            raise ModelError(
                f"{self.declaration.title} has complex data. Write real and imaginary parts apart."
            )
        return value

    def _lower_new(self, expression: cp.Expression) -> Affine:
        if 0 in expression.shape:
            return Affine.constant(np.zeros(0))
        if expression.is_constant():
            return Affine.constant(self.dense(expression, expression.shape))
        return self._by_rule(expression)

    def _by_rule(self, expression: cp.Expression) -> Affine:
        if rule := _rule_for(expression):
            rows = rule(self, expression)
        else:
            rows = self.variables[expression.id] if isinstance(expression, cp.Variable) else None
        return self._leave_to_cvxpy(expression) if rows is None else rows

    def _leave_to_cvxpy(self, atom: cp.Expression) -> Affine:
        rows = self.helper(atom)
        placeholder = cp.Variable(atom.shape)
        if atom.is_affine():
            self._postpone(atom == placeholder, atom)
        else:
            self._postpone(atom <= placeholder if atom.is_convex() else atom >= placeholder, atom)
        self.stand_ins.append(ColumnMap(placeholder, rows.column))
        return rows

    def _postpone(self, constraint: cp.Constraint, written: object) -> None:
        for leaf in (*constraint.constants(), *constraint.parameters()):
            value = self.constant_value(leaf)
            if not np.isfinite(value.data if sp.issparse(value) else value).all():
                raise self._not_finite(quoted(written))
        self.pending.append(constraint)

    def _add_variable(self, key: str, variable: cp.Variable) -> ColumnMap:
        owner = self.declaration.owner_of(variable) if self.blocks > 1 else 0
        representative = _representatives(variable)
        place: slice | Ints
        entries: slice | Ints
        if representative is None:
            entries = slice(None)
            place = self.ranges[variable.id] = slice(self.count, self.count + variable.size)
            columns = self.new_columns(variable.size, owner)
            rows = Affine.of_columns(columns)
        else:
            owner = np.broadcast_to(owner, variable.size)
            entries = np.flatnonzero(representative >= 0)
            if (owner[representative[entries]] != owner[entries]).any():
                raise ModelError(f"{self.declaration.title}: the symmetric variable {key!r} links blocks.")
            own, inverse = np.unique(representative[entries], return_inverse=True)
            columns = np.full(variable.size, -1)
            place = columns[entries] = self.new_columns(len(own), owner[own])[inverse]
            rows = Affine(entries, place, np.ones(len(entries)), np.zeros(variable.size))
        self.variables[variable.id] = rows
        self.seen[id(variable)] = variable, rows
        if variable.is_nonneg():
            self.lower[place] = 0.0
        if variable.is_nonpos():
            self.upper[place] = 0.0
        if variable.bounds is not None:
            low, high = (self._bound(bound, variable.shape)[entries] for bound in variable.bounds)
            np.maximum.at(self.lower, rows.column, low)
            np.minimum.at(self.upper, rows.column, high)
            self._check_bounds(place, f"the bounds of {key!r}")
        if is_discrete(variable):
            boolean, integer = (rows.column[mask[entries]] for mask in discrete_entries(variable))
            self.lower[boolean] = np.maximum(self.lower[boolean], 0.0)
            self.upper[boolean] = np.minimum(self.upper[boolean], 1.0)
            self.integer += [boolean, integer]
        return ColumnMap(variable, columns)

    def _add_semidefinite_variables(self) -> None:
        variables = [
            variable
            for variable in self.declaration.variables.values()
            if variable.attributes["PSD"] or variable.attributes["NSD"]
        ]
        # CVXPY adds the cone itself to any problem that the variable appears in.
        pending = {each.id for part in self.pending for each in part.variables()} if variables else set()
        for variable in variables:
            if variable.id not in pending:
                conic_atoms.semidefinite(
                    self, variable, -1.0 if variable.attributes["NSD"] else 1.0, variable
                )

    def _bound(self, bound: Any, shape: tuple[int, ...]) -> Any:
        if isinstance(bound, cp.Expression):
            return self.dense(bound, shape)
        return np.broadcast_to(bound.toarray() if sp.issparse(bound) else bound, shape).ravel()

    def _add_constraint(self, position: int, constraint: cp.Constraint) -> None:
        kind = type(constraint)
        if kind is Inequality or kind is Equality:
            if self._add_as_bound(position, constraint):
                return
            shape = constraint.shape
            left, right = (self.broadcast(arg, shape) for arg in constraint.args)
            rows = added([left, right.times(-1.0)])
        elif kind in (Zero, NonPos, NonNeg):
            rows = self.lower_expression(constraint.args[0]).times(-1.0 if kind is NonNeg else 1.0)
        elif kind in conic_atoms.CONSTRAINT_RULES:
            conic_atoms.CONSTRAINT_RULES[kind](self, constraint)
            return
        elif _is_cvxpys(constraint):
            self._postpone(constraint, constraint)
            return
        else:
            # CVXPY would drop a class that it does not know, without a word.
            raise ModelError(
                f"{self.declaration.title}: constraint {position} is of the class {kind.__name__}, which is "
                "not CVXPY's own. Write it with ==, <=, >= or one of CVXPY's cones."
            )
        self.constrain(ConeType.ZERO if kind in (Equality, Zero) else ConeType.NONPOSITIVE, rows, constraint)
        if rows.plain:
            self._check_bounds(rows.column, f"constraint {position}")

    def _add_as_bound(self, position: int, constraint: cp.Constraint) -> bool:
        """Take the commonest constraint, a whole variable against a constant, and say if this is one."""
        left, right = constraint.args
        is_upper = type(left) is cp.Variable
        variable, limit = (left, right) if is_upper else (right, left)
        if type(variable) is not cp.Variable or variable.id not in self.ranges:
            return False
        if not limit.is_constant() or variable.shape != constraint.shape or not variable.size:
            return False
        place = self.ranges[variable.id]
        value = self.factor(limit, variable.shape)
        if is_upper:
            value = -(
                0.0 - value
            )  # A zero gets the sign that its row would give it, which checkpoints digest.
        is_equality = type(constraint) is Equality
        if is_upper or is_equality:
            np.minimum(self.upper[place], value, out=self.upper[place])
        if not is_upper or is_equality:
            np.maximum(self.lower[place], value, out=self.lower[place])
        if not (isinstance(value, float) and math.isfinite(value)):
            self._check_bounds(place, f"constraint {position}")
        return True

    def _check_bounds(self, columns: slice | Ints, where: str) -> None:
        if not (self.lower[columns].max(initial=0) < np.inf and self.upper[columns].min(initial=0) > -np.inf):
            raise self._not_finite(where)

    def _finite(self, rows: Affine, where: Any) -> Affine:
        if not (np.isfinite(rows.value).all() and np.isfinite(rows.offset).all()):
            raise self._not_finite(where if isinstance(where, str) else quoted(where))
        return rows

    def _not_finite(self, where: str) -> ModelError:
        return ModelError(
            f"{self.declaration.title} has a NaN or infinite coefficient in {where}. Check its data, "
            "and any division by zero."
        )

    def _shared_out(self, rows: Affine, *, among_all: bool = False) -> Affine:
        """Give each constant that no block owns, in equal parts, to the blocks on its row, or to all."""
        (loose,) = rows.offset.nonzero()
        if not len(loose):
            return rows
        if self.blocks == 1:
            row, block = loose, np.zeros(len(loose), dtype=np.int64)
        elif among_all:
            row, block = np.zeros(self.blocks, dtype=np.int64), np.arange(self.blocks)
        else:
            known = (rows.column >= 0) & (self.owner[np.maximum(rows.column, 0)] >= 0)
            pairs = np.unique(rows.row[known] * self.blocks + self.owner[rows.column[known]])
            bare = np.setdiff1d(loose, pairs // self.blocks)
            row, block = np.divmod(np.union1d(pairs, bare * self.blocks), self.blocks)
            chosen = members(starts_of(np.bincount(row, minlength=rows.size)), loose)
            row, block = row[chosen], block[chosen]
        share = rows.offset[row] / np.bincount(row)[row]
        nothing = np.zeros(rows.size)
        return added([rows._replace(offset=nothing), Affine(row, -1 - block, share, nothing)])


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
    representative = np.full(variable.shape, -1)
    representative[sparsity(variable)] = entries[sparsity(variable)]
    return representative.ravel()
