"""Strong relaxations and global solvers for nonconvex quadratic Pyomo models.

Importing the package registers its transformations and solvers with Pyomo.
"""

import pyomo_qpcuts.modeling.plugins  # noqa: F401
from pyomo_qpcuts import plots
from pyomo_qpcuts._version import __version__
from pyomo_qpcuts.certificates.exact_model import CertificateError
from pyomo_qpcuts.errors import CheckpointError, FormatError, ModelError
from pyomo_qpcuts.instances import generators
from pyomo_qpcuts.instances.reading import read
from pyomo_qpcuts.modeling.advice.analysis import analyze
from pyomo_qpcuts.modeling.advice.comparison import compare
from pyomo_qpcuts.modeling.cut_loop import CutLoop
from pyomo_qpcuts.modeling.infeasibility.explanation import explain_infeasibility
from pyomo_qpcuts.modeling.knapsack_bounds import knapsack_bounds
from pyomo_qpcuts.modeling.lifting.accessors import Lifting
from pyomo_qpcuts.modeling.standard_qp_bound import standard_qp_bound
from pyomo_qpcuts.modeling.verification import verify
from pyomo_qpcuts.relaxation.selection import InvalidCutError

__all__ = [
    "CertificateError",
    "CheckpointError",
    "CutLoop",
    "FormatError",
    "InvalidCutError",
    "Lifting",
    "ModelError",
    "__version__",
    "analyze",
    "compare",
    "explain_infeasibility",
    "generators",
    "knapsack_bounds",
    "plots",
    "read",
    "standard_qp_bound",
    "verify",
]
