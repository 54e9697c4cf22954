"""A lower bound that holds whatever a solver's accuracy: the Lagrangian's minimum over the bounds.

For ``min v'Pv / 2 + q'v`` with ``b - A v`` in a cone K and v in a box, and any z in the dual cone,

    the minimum  >=  min over the box of (v'Pv / 2 + (q + A'z)'v)  -  b'z.

With P diagonal the right side is known column by column. With P = 0 and q = 0, a positive value is Farkas's
certificate that no v is feasible. A solver's z leaves reduced costs ``q + A'z`` of the size of its
tolerance, and one that points to a distant or infinite bound spoils the value. So z is corrected by least
squares until those are zero to rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.solvers.box import ROUNDING, ROUNDOFF, box_minima
from sepdecomp.subproblems.solvers.cones import Cones, cone_slices, in_dual_cones, into_dual_cones, rotation
from sepdecomp.subproblems.solvers.correction import least_norm_solution, scaled, without_noise
from sepdecomp.utilities.arrays import Bools, Floats

CORRECTIONS = 10
"""Each correction can turn the sign of other reduced costs, which the next one then holds at zero too."""
NEARLY_ZERO = 1e-9
"""Reduced costs below this share of their terms are held at zero from the start, as basic columns' are."""
CORRECTED_ROUNDING = 1e-14
"""What a corrected reduced cost that points to an infinite bound may keep, as a share of its terms."""
FARKAS_NOISE = (0.0, 1e-7, 1e-4, 1e-2)
"""A certificate is tried without its multipliers below these shares of the largest, in turn."""


class SafeBound(NamedTuple):
    """A lower bound, and the multipliers that prove it."""

    value: float
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The constraints ``rhs - matrix @ v`` in cones, with ``lower <= v <= upper``.

    The first `equalities` rows are zero, the next `inequalities` are not negative, and the rest belong to
    `cones`. The matrix is sparse or dense. The bounds may include any that the rows imply.

    Examples
    --------
    Minimise v >= 0 with ``v >= 2``, from a multiplier that is a little too large:

    >>> one = np.ones(1)
    >>> lagrangian = Lagrangian(-np.eye(1), -2 * one, 0, 1, 0 * one, np.inf * one)
    >>> round(lagrangian.bound(0 * one, one, 1.000001 * one, 2 * one).value, 12)
    2.0
    """

    matrix: Any
    rhs: Floats
    equalities: int
    inequalities: int
    lower: Floats
    upper: Floats
    cones: Sequence[Cones] = ()

    @cached_property
    def _transposed(self) -> Any:
        return sp.csr_array(self.matrix.T) if sp.issparse(self.matrix) else self.matrix.T

    @cached_property
    def _absolute(self) -> Any:
        return abs(self._transposed)

    @cached_property
    def _cone_rows(self) -> list[tuple[Cones, slice]]:
        return cone_slices(self.cones, self.equalities + self.inequalities)

    @cached_property
    def _rotated(self) -> tuple[Any, Any] | None:
        turn = rotation(self._cone_rows, len(self.rhs))
        if turn is None:
            return None
        return turn, abs((turn @ self.matrix).T) @ sp.diags_array(1 / np.diff(turn.indptr))

    def _terms(self, z: Floats) -> Floats:
        """Return the sum of the absolute values that each entry of A'z is added up from."""
        terms = self._absolute @ np.abs(z)
        if self._rotated is not None:
            turn, absolute = self._rotated
            terms = np.minimum(terms, absolute @ np.abs(turn @ z))
        return terms

    def bound(
        self,
        hessian: Floats,
        linear_cost: Floats,
        multipliers: Floats,
        v: Floats,
        *,
        terms: Floats | None = None,
        allowance: float = 0.0,
    ) -> SafeBound:
        """Return a bound on the minimum of ``hessian @ v**2 / 2 + linear_cost @ v``, or minus infinity.

        Parameters
        ----------
        multipliers, v : array
            A solver's solution. It only says where to look: the bound holds for any.
        terms : array, optional
            The sum of the absolute values that each linear cost was added up from.
        allowance : float
            The multipliers are left as they are once the reduced costs cost the bound no more than this.
        """
        own_terms = np.abs(linear_cost) if terms is None else terms
        z = self._in_dual_cones(np.where(np.isfinite(multipliers), multipliers, 0.0))
        best, held = SafeBound(-np.inf, z), np.zeros(len(v), dtype=bool)
        inside = np.clip(v, self.lower, self.upper)
        with np.errstate(all="ignore"):
            for _ in range(CORRECTIONS + 1):
                reduced_cost = linear_cost + self._transposed @ z
                terms = own_terms + self._terms(z)
                minima = box_minima(
                    reduced_cost, terms, self.lower, self.upper, hessian, inside, rounding=CORRECTED_ROUNDING
                )
                rounding = (
                    ROUNDOFF
                    / 4
                    * (np.abs(self.rhs) @ np.abs(z) + terms @ np.abs(inside) + np.abs(minima).sum())
                )
                value = float(minima.sum() - self.rhs @ z - rounding)
                if value > best.value:
                    best = SafeBound(value, z)
                elif best.value > -np.inf and value > -np.inf:
                    break
                loss = (hessian * inside / 2 + reduced_cost) * inside - minima
                # A loss that the column's own size accounts for is complementarity: a solver's to mend.
                is_costly = (loss > allowance / len(v)) & (loss > 10 * np.abs(reduced_cost * inside))
                is_costly &= np.abs(reduced_cost) > ROUNDOFF * terms
                if loss[is_costly].sum() <= allowance or not z.any():
                    break
                held |= is_costly | ((np.abs(reduced_cost) <= NEARLY_ZERO * terms) & (hessian == 0))
                target = reduced_cost + hessian * inside
                z = self._corrected(z, v, held & (terms > 0), target, terms)
        return best

    def shortfall(self, multipliers: Floats) -> SafeBound | None:
        """Return Farkas's certificate that no v is feasible, if these multipliers lead to one."""
        nothing, size = np.zeros(len(self.lower)), np.abs(multipliers)
        for cones, rows in self._cone_rows:
            size[rows] = size[rows].reshape(cones.count, -1).max(axis=1).repeat(cones.width)
        allowance = 1e-9 * abs(float(self.rhs @ multipliers))
        for noise in FARKAS_NOISE:
            kept = np.where(size >= noise * size.max(initial=0.0), multipliers, 0.0)
            proof = self.bound(nothing, nothing, kept, nothing, allowance=allowance)
            if proof.value > 100 * ROUNDING * (np.abs(self.rhs) @ np.abs(proof.multipliers)):
                return proof
        return None

    def _in_dual_cones(self, z: Floats) -> Floats:
        signed = slice(self.equalities, self.equalities + self.inequalities)
        z[signed] = np.maximum(z[signed], 0.0)
        for cones, rows in self._cone_rows:
            part = z[rows].reshape(cones.count, -1)
            if not in_dual_cones(cones, part).all():
                z[rows] = into_dual_cones(cones, part).ravel()
        return z

    def _corrected(self, z: Floats, v: Floats, held: Bools, reduced_cost: Floats, terms: Floats) -> Floats:
        """Return the z of least relative change at which the held columns' reduced costs are zero."""
        columns, size = np.flatnonzero(held), np.abs(z)
        # A cone's multiplier moves along the dual cone's boundary, whose normal is the cone's own point.
        normals, slack = [], self.rhs - self.matrix @ v
        for cones, rows in self._cone_rows:
            part = size[rows].reshape(cones.count, -1)
            size[rows] = np.maximum(part, 1e-3 * part.max(axis=1, keepdims=True)).ravel()
            normal = (slack[rows] * size[rows]).reshape(cones.count, -1)
            length = np.abs(normal).sum(axis=1, keepdims=True)
            data = np.divide(normal, length, out=np.zeros_like(normal), where=length > 0).ravel()
            indptr = np.arange(cones.count + 1) * cones.width
            normals.append(
                sp.csr_array((data, np.arange(rows.start, rows.stop), indptr), (cones.count, len(z)))
            )
        system = scaled(1 / terms[columns], self._transposed[columns], size)
        if normals:
            system = sp.vstack([sp.csr_array(system), *normals], format="csr")
        rhs = np.zeros(system.shape[0])
        rhs[: len(columns)] = -reduced_cost[columns] / terms[columns]
        return self._in_dual_cones(without_noise(z + size * least_norm_solution(system, rhs), z))
