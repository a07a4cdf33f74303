"""What the user may choose about the path of a solve. The limits are in `search.limits`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pyomo_qpcuts.engines.branch_and_cut.settings import TreeSettings
from pyomo_qpcuts.engines.hosts.solve import HostSettings
from pyomo_qpcuts.engines.standard_qp.kkt import KktSettings
from pyomo_qpcuts.numerics.arrays import IntArray


@dataclass(frozen=True, eq=False)
class Settings:
    """The solver plugins check and document these."""

    method: str = "auto"
    """"auto", or the name of an engine."""
    presolve: bool = True
    """False runs only what right answers depend on, and does not split."""
    host: HostSettings = field(default_factory=HostSettings)
    tree: TreeSettings = field(default_factory=TreeSettings)
    kkt: KktSettings = field(default_factory=KktSettings)
    blocks: Sequence[IntArray] | None = None
    """The variables of each block for branch-and-price, which then needs `presolve=False`."""
    local_constraints: bool = True

    @property
    def keeps_variables(self) -> bool:
        """Whether the user's blocks or separators refer to the variables, so that none may go."""
        return self.blocks is not None or self.host.has_own_separators
