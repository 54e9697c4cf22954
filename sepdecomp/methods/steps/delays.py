"""Bounded delays: what an aggregated method computes reaches its running total some iterations late.

Source: Bertsekas (2015), section 1, on the delayed indexes l_i.
"""

from dataclasses import dataclass, field

from sepdecomp.utilities.arrays import Floats


@dataclass
class DelayLine:
    """The updates that are still on their way, oldest first. A checkpoint can store it.

    An update is a component's subgradient or a block's usage. With a delay of d, the one computed at
    iteration k is stored at the end of iteration k + d. In cyclic order over m senders, nothing stored
    is then more than m + d iterations old, which is the paper's bound b.
    """

    delay: int
    senders: list[int] = field(default_factory=list)
    updates: list[Floats] = field(default_factory=list)

    def exchange(self, sender: int, update: Floats) -> tuple[int, Floats] | None:
        """Send a copy of this iteration's update, and return the (sender, update) that arrives, if any."""
        self.senders.append(int(sender))
        self.updates.append(update.copy())
        if len(self.senders) <= self.delay:
            return None
        return self.senders.pop(0), self.updates.pop(0)


def effective_lag(count: int, delay: int) -> int:
    """Return twice the mean age of a stored update. The stable step is inversely proportional to it."""
    return count + 2 * delay
