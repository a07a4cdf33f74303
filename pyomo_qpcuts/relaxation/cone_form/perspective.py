"""The perspective of a cone whose variables a binary switches off.

Let a switch z force all the cone's variables to zero, except perhaps one level t >= 0 that the
cone only bounds from below. Multiplying the cone's constants by z then changes nothing for z = 1
and asks nothing for z = 0, and between the two it gives the convex hull of both cases.
"""

from collections import Counter
from dataclasses import dataclass

from pyomo_qpcuts.numerics.arrays import FloatArray
from pyomo_qpcuts.numerics.tolerances import ROUNDING
from pyomo_qpcuts.relaxation.cone_form.forms import CONSTANT, Cone, Form, combined
from pyomo_qpcuts.relaxation.cone_form.switches import Switch, Switches


@dataclass(frozen=True)
class Perspective:
    """A cone that asks nothing while its switch is off."""

    cone: Cone
    switch: Switch
    level: int | None
    """The variable that stays on."""

    def on_share(self, share: int) -> Cone:
        """Return the cone with another variable in place of its level."""
        left, right, *squares = (
            {share if j == self.level else j: a for j, a in form.items()}
            for form in self.cone.forms
        )
        return Cone(squares, left, right)


def perspective(cone: Cone, switches: Switches, lower: FloatArray) -> Perspective | None:
    """Return the perspective of a cone, if some switch allows it."""
    variables = cone.variables
    votes = Counter(switch for j in sorted(variables) for switch in sorted(switches.of(j)))
    for switch, _ in votes.most_common(2):
        left_on = [j for j in variables if j != switch.binary and switch not in switches.of(j)]
        level = left_on[0] if left_on else None
        if len(left_on) > 1 or len(left_on) + (switch.binary in variables) == len(variables):
            continue
        if level is not None and not (
            lower[level] >= 0 and _holds([form.get(level, 0.0) for form in cone.forms])
        ):
            continue
        if _holds([_constant(form, switch.binary, switch.off) for form in cone.forms]):
            left, right, *squares = (_homogeneous(form, switch) for form in cone.forms)
            if left and right and all(squares):
                return Perspective(Cone(squares, left, right), switch, level)
    return None


def _constant(form: Form, binary: int, value: int) -> float:
    return form.get(CONSTANT, 0.0) + value * form.get(binary, 0.0)


def _homogeneous(form: Form, switch: Switch) -> Form:
    body = {j: a for j, a in form.items() if j not in (CONSTANT, switch.binary)}
    return combined((1.0, body), (_constant(form, switch.binary, 1 - switch.off), switch.form))


def _holds(values: list[float]) -> bool:
    """Return whether these values of `Cone.forms` lie in the cone."""
    left, right, *squares = values
    return min(left, right) >= 0 and sum(w * w for w in squares) <= left * right * (1 + ROUNDING)
