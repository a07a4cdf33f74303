"""Noticing a tree whose bound the host's tolerance holds just short of the gap.

Branching does not move such a bound, and a tighter tolerance often closes the gap at once.
"""

import math

from pyomo_qpcuts.engines.hosts.interface import TreeState

MAX_VARIABLES = 30
"""In a larger model a long plateau is usual, and no sign of trouble."""
_LEAST_NODES = 2000
_NARROW_GAP, _LEAST_GAIN = 1e-2, 0.1


class StallWatch:
    """Remembers when the bound last closed a share of the gap."""

    def __init__(self) -> None:
        self._nodes, self._bound = 0, -math.inf
        self.is_stalled = False

    def follow(self, state: TreeState, value: float) -> None:
        """Note a stall once the bound has stood near the best `value` for over half the nodes."""
        gap = value - state.bound
        if not gap < _NARROW_GAP * abs(value) or state.bound - self._bound > _LEAST_GAIN * gap:
            self._nodes, self._bound = state.nodes, state.bound
        self.is_stalled |= state.nodes - self._nodes > max(_LEAST_NODES, self._nodes)
