"""Strong relaxations and global solvers for nonconvex quadratic Pyomo models.

Importing the package registers its transformations and solvers with Pyomo.
"""

from pyomo_qpcuts._version import __version__
from pyomo_qpcuts.errors import FormatError, ModelError
from pyomo_qpcuts.instances import generators
from pyomo_qpcuts.instances.reading import read

__all__ = ["FormatError", "ModelError", "__version__", "generators", "read"]
