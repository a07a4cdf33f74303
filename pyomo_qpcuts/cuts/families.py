"""The cut families that users can ask for by name."""

from collections.abc import Callable, Sequence

from pyomo_qpcuts.cuts.eigenvector import Eigenvector
from pyomo_qpcuts.cuts.knapsack.family import KnapsackCovers
from pyomo_qpcuts.cuts.motzkin_straus.family import MotzkinStraus
from pyomo_qpcuts.cuts.odd_cycle import OddCycles
from pyomo_qpcuts.cuts.rlt import Rlt
from pyomo_qpcuts.cuts.semidefinite import Semidefinite
from pyomo_qpcuts.cuts.source_flows import SourceFlows
from pyomo_qpcuts.cuts.star_envelope import StarEnvelopes
from pyomo_qpcuts.relaxation.separator import CutFamily

FAMILIES: dict[str, Sequence[Callable[[], CutFamily]]] = {
    "mccormick": [],
    "rlt": [Rlt, SourceFlows],
    "eigenvector": [Eigenvector],
    "knapsack": [Rlt, KnapsackCovers],
    "msc": [Rlt, MotzkinStraus],
    "odd_cycle": [OddCycles],
    "sdp": [Semidefinite],
    "star_envelope": [Rlt, StarEnvelopes],
}
"""The families of each name, with default options, as in the transformation of that name."""
