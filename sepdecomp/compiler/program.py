"""A compiled model at given right-hand sides."""

from dataclasses import dataclass, replace

import numpy as np

from sepdecomp.compiler.convexity import own_softness, strictly_convex
from sepdecomp.compiler.form import Form
from sepdecomp.compiler.partition import Cut
from sepdecomp.compiler.scales import column_scales, entry_scales
from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, sum_by


@dataclass(frozen=True, eq=False)
class Program:
    """The blocks' arrays with their scales. It holds only arrays, so it can cross a process boundary.

    Column j is likely to lie within ``reach[j]`` of ``anchor[j]``; a reach of zero means that it is fixed.
    """

    form: Form
    layout: Layout
    anchor: Floats
    reach: Floats

    def subset(self, blocks: Ints) -> "Program":
        """Return some blocks as a program of their own, over all the rows."""
        form, layout = self.form.subset(blocks), self.layout
        columns = members(self.form.column_start, blocks)
        part = _relaid(layout, form, layout.span[layout.entries(blocks)], layout.strict[blocks])
        return Program(form, part, self.anchor[columns], self.reach[columns])

    def merged(self) -> "Program":
        """Return the whole model as one block, with the same columns."""
        form, layout = self.form.merged(), self.layout
        span = layout.total(layout.span)[form.entry_row]
        return replace(self, form=form, layout=_relaid(layout, form, span, np.array([layout.strict.all()])))

    def origin(self) -> Floats:
        """Return the starting point: zero, or a likely point for a block whose terms are infinite there."""
        x, bundles = np.zeros(len(self.anchor)), self.form.bundles
        bundles.tighten(x)
        infinite = ~np.isfinite(x)
        if infinite.any():
            inside = np.isin(self.form.owner, self.form.owner[infinite])
            x[inside] = np.minimum(self.anchor + self.reach / 2, self.form.upper)[inside]
            bundles.tighten(x, keep_finite=True)
        return x


def _relaid(layout: Layout, form: Form, span: Floats, strict: Bools) -> Layout:
    nothing = np.zeros(0, dtype=np.int64)
    return replace(
        layout,
        start=form.entry_start,
        row=form.entry_row,
        convex=form.convex,
        fixed_block=nothing,
        fixed_row=nothing,
        fixed_amount=np.zeros(0),
        span=span,
        strict=strict,
    )


def sized(cut: Cut, rhs: Floats, inequality: Bools) -> Program:
    """Return the program for these right-hand sides, which have ``>=`` rows negated."""
    form = cut.form
    rhs = rhs - sum_by(cut.fixed_row, cut.fixed_amount, len(rhs))
    anchor, reach = column_scales(form, rhs, inequality)
    span, price_scale, row_floor, cost_floor = entry_scales(form, anchor, reach, rhs)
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
        span=span,
        price_scale=price_scale,
        row_floor=row_floor,
        cost_floor=cost_floor,
        strict=strict,
        own_softness=own_softness(form, len(rhs)) if strict.all() else np.inf,
    )
    return Program(form, layout, anchor, reach)
