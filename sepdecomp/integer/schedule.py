"""Which neighbourhood the search solves next, and how large. All of it is heuristic.

A neighbourhood grows while HiGHS finishes it early, and shrinks while HiGHS runs out of time. Once one has
grown to most of the model and none improves the plan, the whole model gets its turns too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepdecomp.integer.neighbourhoods import Neighbourhoods, is_fractional
from sepdecomp.utilities.arrays import Floats

RULES = (
    ("rounding", "mean"),
    ("differences", "mean"),
    ("blocks", "mean"),
    ("rounding", "latest"),
    ("window", "mean"),
    ("rows", "mean"),
)
"""Each rule of `Neighbourhoods` with its guide. The first is the one that looks for a first plan."""
MIN_SIZE = 20
MAX_SHARE = 0.6
"""A neighbourhood frees at least this many of the decisions, and at most this share of them."""
WIDENING = 3.0
SHRINKAGE = 0.6
"""The factors on a neighbourhood's size while there is no plan, and after HiGHS has run out of time."""
GROWTH_EXPONENT = 0.25
MAX_GROWTH = 2.0
"""A neighbourhood that took a share s of its time grows by s to the minus this power, up to this factor."""
SUCCESS_DISCOUNT = 0.25
"""The share of its time that a rule is charged when it improves the plan."""
MIN_CHARGE = 0.5
"""The seconds that a turn counts for at least, so that quick rules take turns whatever the clock says."""


@dataclass
class Rule:
    """A method of `Neighbourhoods` on one of the guides, and what has been learned of it.

    Attributes
    ----------
    size : float
        The number of decisions to free.
    limit : float
        The size that has to do since HiGHS ran out of time.
    core : bytes
        The classical neighbourhood when the rule was last used. A new one is tried as it is.
    charged : float
        Its time so far, with successes at a discount.
    """

    name: str
    guide: str
    size: float
    limit: float = np.inf
    core: bytes = b""
    charged: float = 0.0


class Turn(NamedTuple):
    """A rule and a size, or no rule for the whole model."""

    rule: Rule | None
    size: int = 0


class Schedule:
    """Hands out turns, and learns from how they went. Its caller holds a lock.

    Attributes
    ----------
    seconds : float
        The time of all finished turns together.
    """

    def __init__(self, neighbourhoods: Neighbourhoods, relaxation: Floats) -> None:
        self.seconds = 0.0
        self._neighbourhoods = neighbourhoods
        self._largest = MAX_SHARE * len(neighbourhoods.decisions)
        size = max(MIN_SIZE, int(is_fractional(relaxation[neighbourhoods.decisions]).sum()))
        self._rules = [Rule(name, guide, size) for name, guide in RULES]
        self._idle_turns = 0
        self._whole_seconds = 0.0
        self._is_solving_whole = False

    def next_turn(self, guides: dict[str, Floats], plan: Floats | None) -> Turn:
        """Return the turn of the rule that has had the least time for its successes, or the whole model's."""
        if self._is_turn_of_whole(has_plan=plan is not None):
            self._is_solving_whole = True
            return Turn(None)
        rule = self._rules[0] if plan is None else min(self._rules, key=lambda rule: rule.charged)
        size = rule.size
        if plan is None:
            rule.size = min(WIDENING * size, self._largest + 1)
        else:
            neighbourhoods = self._neighbourhoods
            core = neighbourhoods.core(rule.name, guides[rule.guide], plan)[neighbourhoods.decisions]
            if core.any() and core.tobytes() != rule.core:
                rule.core = core.tobytes()
                size = min(int(core.sum()), rule.limit)
            rule.charged += MIN_CHARGE  # In advance, so that other threads take other rules.
        return Turn(rule, int(min(size, self._largest)))

    def record(self, turn: Turn, seconds: float, share: float, *, had_plan: bool, has_improved: bool) -> None:
        """Learn from a turn that took this `share` of the time that HiGHS was allowed."""
        self.seconds += seconds
        self._idle_turns = 0 if has_improved else self._idle_turns + 1
        rule = turn.rule
        if rule is None:
            self._whole_seconds += seconds
            self._is_solving_whole = False
        elif had_plan:
            rule.charged += max(seconds, MIN_CHARGE) * (SUCCESS_DISCOUNT if has_improved else 1) - MIN_CHARGE
            factor = (
                SHRINKAGE
                if share >= 1
                else max(share, MAX_GROWTH ** (-1 / GROWTH_EXPONENT)) ** -GROWTH_EXPONENT
            )
            rule.size = max(MIN_SIZE, turn.size * (min(factor, 1.0) if has_improved else factor))
            rule.limit = rule.size if factor < 1 else rule.limit * factor
        elif has_improved:
            rule.size = max(MIN_SIZE, turn.size)

    def _is_turn_of_whole(self, *, has_plan: bool) -> bool:
        """The whole model never comes first. With a plan, it gets up to half of the time."""
        if self._is_solving_whole or not self.seconds or all(r.size <= self._largest for r in self._rules):
            return False
        has_time = self._whole_seconds < max(self.seconds / 2, MIN_CHARGE)
        return not has_plan or (has_time and self._idle_turns >= len(RULES))
