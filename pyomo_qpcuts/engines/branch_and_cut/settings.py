"""The tuning of branch-and-cut. Work is in rough seconds, which come from counts."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_qpcuts.relaxation.cone_form.interior import MIN_CONES


class NodeSettings(NamedTuple):
    """What the compiled search reads. A value of another type would compile it again."""

    reliable: float = 6.0
    """After so many observations in each direction, an integer is no longer probed."""
    probes: int = 8
    """The most candidates that one node probes."""
    probe_pivots: float = 30.0
    probe_share: float = 0.5
    """Probing may take this share of the work."""
    middle_pull: float = 0.25
    """A factor is split this far from its value towards the middle of its range."""
    gain_share: float = 0.03
    """A round of tangents must close this share of a node's gap for another one to follow."""


@dataclass(frozen=True)
class TreeSettings:
    """The defaults suit the application models of the benchmarks."""

    node: NodeSettings = field(default_factory=NodeSettings)
    off_cover: float = 0.4
    """What a factor's score counts for if it is not in a small set that meets every product."""
    dive_share: float = 0.3
    """A depth-first search leaves the nodes that have used this share of the gap at its start."""
    full_dive_period: int = 10
    """Every so many searches leave none, and so reach a leaf."""
    dive_work: float = 1e-3
    """The least length of a depth-first search. It grows with the work so far."""
    search_share: float = 0.2
    """Searches for points may take this share of the work. It falls while they find none."""
    convex_search_share: float = 0.7
    """The same on a model whose leaves are feasible, where they stand in for the heuristics."""
    starts_with_pools: bool = False
    """Whether the first root has the flows by source, which otherwise must pay in a trial."""
    least_cones: int = MIN_CONES
    """With fewer cones, rounds of tangents converge sooner than an interior-point method."""
    simplex_work: float = 1.5e-7
    """The work of a node on the simplex method, over the square of the number of cones. Clarabel
    solves the nodes if its root has taken less."""
    cones_per_integer: float = 5.0
    """With fewer, a branch changes so few cones that the simplex method gains from its basis."""
    first_check: float = 0.1
    """The work after the root at which the gap is first noted. It is checked as that doubles."""
    least_progress: float = 0.3
    """The search is slow if a smaller share of the gap closes from one check to the next."""
