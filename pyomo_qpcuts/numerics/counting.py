"""Numbers in messages."""


def counted(count: int, singular: str, plural: str = "") -> str:
    """Return "1 node" or "2 nodes"."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"
