"""Strong relaxations and global solvers for nonconvex quadratic Pyomo models.

Importing the package registers its transformations and solvers with Pyomo.
"""

from pyomo_qpcuts.errors import ModelError

__version__ = "0.1.0"

__all__ = ["ModelError", "__version__"]
