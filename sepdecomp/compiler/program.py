"""A compiled model at given right-hand sides."""

from dataclasses import dataclass, replace

import numpy as np

from sepdecomp.compiler.convexity import own_dual_lipschitz, strictly_convex
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.partition import Partition
from sepdecomp.compiler.scales import column_scales, entry_scales
from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, sum_by


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """The blocks' arrays with their scales. It holds only arrays, so it can cross a process boundary.

    Column j is likely to lie within ``scale[j]`` of ``shift[j]``; a reach of zero means that it is fixed.
    """

    form: BlockForm
    layout: Layout
    shift: Floats
    scale: Floats

    def subset(self, blocks: Ints) -> "ScaledProgram":
        """Return some blocks as a program of their own, over all the rows."""
        form, layout = self.form.subset(blocks), self.layout
        columns = members(self.form.column_start, blocks)
        part = _relaid(layout, form, layout.usage_scale[layout.entries(blocks)], layout.strict[blocks])
        return ScaledProgram(form, part, self.shift[columns], self.scale[columns])

    def merged(self) -> "ScaledProgram":
        """Return the whole model as one block, with the same columns."""
        form, layout = self.form.merged(), self.layout
        span = layout.total(layout.usage_scale)[form.entry_row]
        return replace(self, form=form, layout=_relaid(layout, form, span, np.array([layout.strict.all()])))

    def origin(self) -> Floats:
        """Return the starting point: zero, or a likely point for a block whose terms are infinite there."""
        x, constraints = np.zeros(len(self.shift)), self.form.constraints
        constraints.tighten(x)
        infinite = ~np.isfinite(x)
        if infinite.any():
            inside = np.isin(self.form.owner, self.form.owner[infinite])
            x[inside] = np.minimum(self.shift + self.scale / 2, self.form.upper)[inside]
            constraints.tighten(x, keep_finite=True)
        return x


def _relaid(layout: Layout, form: BlockForm, span: Floats, strict: Bools) -> Layout:
    nothing = np.zeros(0, dtype=np.int64)
    return replace(
        layout,
        start=form.entry_start,
        row=form.entry_row,
        convex=form.convex,
        fixed_block=nothing,
        fixed_row=nothing,
        fixed_amount=np.zeros(0),
        usage_scale=span,
        strict=strict,
    )


def sized(cut: Partition, rhs: Floats, inequality: Bools) -> ScaledProgram:
    """Return the program for these right-hand sides, which have ``>=`` rows negated."""
    form = cut.form
    rhs = rhs - sum_by(cut.fixed_row, cut.fixed_amount, len(rhs))
    anchor, reach = column_scales(form, rhs, inequality)
    span, price_scale, min_row_scale, min_cost_scale = entry_scales(form, anchor, reach, rhs)
    strict = strictly_convex(form)
    layout = Layout(
        start=form.entry_start,
        row=form.entry_row,
        rhs=rhs,
        inequality=inequality,
        convex=form.convex,
        fixed_block=cut.fixed_block,
        fixed_row=cut.fixed_row,
        fixed_amount=cut.fixed_amount,
        usage_scale=span,
        price_scale=price_scale,
        min_row_scale=min_row_scale,
        min_cost_scale=min_cost_scale,
        strict=strict,
        own_dual_lipschitz=own_dual_lipschitz(form, len(rhs)) if strict.all() else np.inf,
    )
    return ScaledProgram(form, layout, anchor, reach)
