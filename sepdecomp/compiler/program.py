"""A compiled model at given right-hand sides."""

from dataclasses import dataclass, replace

import numpy as np

from sepdecomp.compiler.convexity import convexity
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.partition import Partition
from sepdecomp.compiler.scales import column_scales, entry_scales
from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, sum_by


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """The blocks' arrays with their scales. It holds only arrays, so it can cross a process boundary.

    Column j is likely to lie within ``scale[j]`` of ``shift[j]``; a scale of zero means that it is fixed.
    """

    form: BlockForm
    layout: Layout
    shift: Floats
    scale: Floats

    def subset(self, blocks: Ints) -> "ScaledProgram":
        """Return some blocks as a program of their own, over all the rows."""
        form = self.form.subset(blocks)
        layout = self.layout
        columns = members(self.form.column_start, blocks)
        part = _relaid(layout, form, layout.usage_scale[layout.entries(blocks)], layout.strict[blocks])
        return ScaledProgram(form, part, self.shift[columns], self.scale[columns])

    def merged(self) -> "ScaledProgram":
        """Return the whole model as one block, with the same columns."""
        form = self.form.merged()
        layout = self.layout
        usage_scale = layout.total(layout.usage_scale)[form.entry_row]
        return replace(
            self, form=form, layout=_relaid(layout, form, usage_scale, np.array([layout.strict.all()]))
        )

    def origin(self) -> Floats:
        """Return the starting point: zero, or a likely point for a block whose terms are infinite there."""
        x = np.zeros(len(self.shift))
        constraints = self.form.constraints
        constraints.tighten(x)
        infinite = ~np.isfinite(x)
        if infinite.any():
            outside_domain = np.zeros(self.form.blocks, dtype=bool)
            outside_domain[self.form.owner[infinite]] = True
            inside = outside_domain[self.form.owner]
            x[inside] = np.minimum(self.shift + self.scale / 2, self.form.upper)[inside]
            constraints.tighten(x, keep_finite=True)
        return x


def _relaid(layout: Layout, form: BlockForm, usage_scale: Floats, strict: Bools) -> Layout:
    nothing = np.zeros(0, dtype=np.int64)
    return replace(
        layout,
        start=form.entry_start,
        row=form.entry_row,
        convex=form.convex,
        fixed_block=nothing,
        fixed_row=nothing,
        fixed_amount=np.zeros(0),
        usage_scale=usage_scale,
        strict=strict,
    )


def sized(partition: Partition, rhs: Floats, inequality: Bools) -> ScaledProgram:
    """Return the program for these right-hand sides, which have ``>=`` rows negated."""
    form = partition.form
    rhs = rhs - sum_by(partition.fixed_row, partition.fixed_amount, len(rhs))
    shift, scale = column_scales(form, rhs, inequality)
    usage_scale, price_scale, min_row_scale, min_cost_scale = entry_scales(form, shift, scale, rhs)
    strict, own_dual_lipschitz = convexity(form, len(rhs))
    layout = Layout(
        start=form.entry_start,
        row=form.entry_row,
        rhs=rhs,
        inequality=inequality,
        convex=form.convex,
        fixed_block=partition.fixed_block,
        fixed_row=partition.fixed_row,
        fixed_amount=partition.fixed_amount,
        usage_scale=usage_scale,
        price_scale=price_scale,
        min_row_scale=min_row_scale,
        min_cost_scale=min_cost_scale,
        strict=strict,
        own_dual_lipschitz=own_dual_lipschitz,
    )
    return ScaledProgram(form, layout, shift, scale)
