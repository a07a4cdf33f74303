"""One table, as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Sequence


class Tabular:
    """A result that shows itself as the table that `_cells` gives."""

    _has_header = False

    def _cells(self) -> Sequence[Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = [[_printable(cell) for cell in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        lines = []
        for number, row in enumerate(self._cells()):
            cells = []
            for column, cell in enumerate(row):
                tag = "td" if (number if self._has_header else column) else "th"
                cells.append(f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join(["<table>", *lines, "</table>"])


def _printable(text: str) -> str:
    """Keep a name's control characters from acting on the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
