"""The constraints that `qpcuts.quadratize` writes for exp, log and real powers.

They are the only ones in its result that are not quadratic. Tangents and secants stand beside them,
so the other transformations relax them by leaving them out.
"""

from typing import Any

from pyomo.core import Constraint

MARK = "_qpcuts_holds_links"
"""An attribute of the container of such constraints."""


def is_link(constraint: Any) -> bool:
    """Return whether a constraint is one of them."""
    return hasattr(constraint.parent_component(), MARK)


def active_links(model: Any) -> list[Any]:
    """Return those that are in force."""
    containers = model.component_objects(Constraint, active=True)
    return [
        row for rows in containers if hasattr(rows, MARK) for row in rows.values() if row.active
    ]
