"""The tuning of branch-and-cut. Work is in rough seconds, which come from counts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TreeSettings:
    """The defaults suit the application models of the benchmarks."""

    reliable: float = 6
    """After so many observations in each direction, a variable is no longer probed."""
    probes: float = 8
    """The most candidates that one node probes."""
    probe_pivots: float = 30
    probe_share: float = 0.5
    """Probing may take this share of the work."""
    middle_pull: float = 0.5
    """A factor is split this far from its value towards the middle of its range."""
    width_power: float = 1.0
    """A factor's score is multiplied by this power of the share of its range that is left."""
    spatial_weight: float = 0.0
    """What a factor's score counts for while some integer is fractional."""
    a: float = 1
    b: float = 0
    g: float = 1
    c: float = 0
    tightening_period: int = 4
    """Bounds are tightened by LPs at the root, and then every so many levels; 0 for never."""
    dive_share: float = 0.5
    """A depth-first search leaves the nodes that have used this share of the gap at its start."""
    full_dive_period: int = 10
    """Every so many searches leave none, and so reach a leaf."""
    dive_work: float = 1e-3
    """The length of a search: this, or a few nodes."""
    least_cones: int = 60
    """With fewer cones, rounds of tangents converge sooner than an interior-point method."""
    first_check: float = 0.15
    """The work after the root at which the gap is first noted. It is checked as the work doubles."""
