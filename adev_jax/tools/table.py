"""A report that prints well in a terminal and in a notebook."""

import html
from collections.abc import Sequence


class Table:
    """A heading, rows under column names, and notes."""

    def __init__(
        self,
        heading: str,
        columns: Sequence[str],
        rows: Sequence[Sequence[str]],
        notes: Sequence[str] = (),
    ) -> None:
        self._heading, self._notes = heading, notes
        self._rows = [columns, *rows] if rows else []

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in self._rows]
        rule = ["  ".join("-" * width for width in widths)] if lines else []
        return "\n".join([self._heading, *lines[:1], *rule, *lines[1:], *self._notes])

    def _repr_html_(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(
                f'<{tag} style="text-align:left">{html.escape(x)}</{tag}>' for x in texts
            )

        rows = "".join(
            f"<tr>{tagged('td' if i else 'th', row)}</tr>" for i, row in enumerate(self._rows)
        )
        return f"{tagged('p', [self._heading])}<table>{rows}</table>{tagged('p', self._notes)}"
