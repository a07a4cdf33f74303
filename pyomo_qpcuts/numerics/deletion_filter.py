"""Shrinking a set of restrictions that contradict each other, by a deletion filter."""

from collections.abc import Callable, Sequence

from pyomo_qpcuts.numerics.deadline import Deadline

Contradicts = Callable[[list[int]], bool | None]
"""Says whether some restrictions, by their numbers, leave no point; None if it cannot tell."""


def shrunk(
    members: Sequence[int], doubtful: Sequence[int], contradicts: Contradicts, deadline: Deadline
) -> tuple[list[int], list[int]]:
    """Drop what is not needed of the `doubtful` members. Return the rest, and those still in doubt.

    A whole group is tried at once, and halved if it cannot go, so the tests grow with the size of
    the result and only with the logarithm of the start. The rest always leaves no point.
    """
    kept, groups, undecided = list(members), [list(doubtful)] if doubtful else [], []
    while groups:
        group = groups.pop()
        gone = set(group)
        rest = [member for member in kept if member not in gone]
        verdict = None if deadline.expired else contradicts(rest)
        if verdict:
            kept = rest
        elif len(group) > 1 and not deadline.expired:
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
        elif verdict is None:
            undecided += group
    return kept, undecided
