"""A table as HTML, CSV, Markdown and LaTeX. Text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

Cell = str | int | float | None

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # after \\ they would be its argument
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def printable(text: str) -> str:
    """On one line, without control characters or the stray bytes of a file name."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def escaped(text: str) -> str:
    return html.escape(printable(text))


def shown(cell: Cell) -> str:
    """Counts in full, and measurements to three digits."""
    if cell is None or isinstance(cell, str):
        return printable(cell or "")
    if not math.isfinite(cell):
        return "" if math.isnan(cell) else str(cell)
    if isinstance(cell, int) or cell == 0:
        return f"{cell:,.0f}"
    if abs(cell) < 1e-4:
        return f"{cell:.1e}"
    return f"{cell:,.{max(0, 2 - math.floor(math.log10(abs(cell))))}f}"


@dataclass(frozen=True)
class Row:
    label: Cell
    cells: list[Cell]
    depth: int = 0  # 1 for a part of the row above, and so on


@dataclass(frozen=True)
class Table:
    header: list[Cell]
    rows: list[Row]
    note: str = ""  # that must travel with the figures

    @classmethod
    def of(cls, columns: Mapping[str, object], note: str = "") -> "Table":
        """A row for each entry of the columns, once they are broadcast against each other."""
        arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
        lines = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        return cls(list(columns), [Row(first, rest) for first, *rest in lines], note)

    @classmethod
    def joined(cls, tables: Iterable["Table"]) -> "Table":
        """One or more with the same header."""
        parts = list(tables)
        return cls(parts[0].header, [row for part in parts for row in part.rows])

    def html(self) -> str:
        lines = ["<tr>" + "".join(f"<th>{escaped(shown(cell))}</th>" for cell in self.header) + "</tr>"]
        for row in self.rows:
            cells = "".join(f"<td>{escaped(shown(cell))}</td>" for cell in row.cells)
            lines.append(f'<tr class="depth{row.depth}"><td>{escaped(shown(row.label))}</td>{cells}</tr>')
        return '<div class="scroll"><table>\n' + "\n".join(lines) + "\n</table></div>"

    def csv(self) -> str:
        """With every digit, and no note. NaN is an empty cell."""

        def inert(cell: Cell) -> Cell:
            if not isinstance(cell, str):
                return None if cell != cell else cell
            # A spreadsheet may also split cells at a semicolon.
            return re.sub(r"""(^|;)(?=[\s"]*[-=+@])""", r"\1'", printable(cell))

        text = io.StringIO()
        lines = [self.header, *([row.label, *row.cells] for row in self.rows)]
        csv.writer(text, lineterminator="\n").writerows(map(inert, line) for line in lines)
        return text.getvalue()

    def markdown(self) -> str:
        def text(cell: Cell) -> str:
            return re.sub(r"[\\`*_\[\]<>|&~$@:]", r"\\\g<0>", shown(cell))

        lines = [[*map(text, self.header)], [":--", *["--:"] * (len(self.header) - 1)]]
        lines += [["&emsp;" * row.depth + text(row.label), *map(text, row.cells)] for row in self.rows]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{text(self.note)}\n"

    def latex(self) -> str:
        """A tabular that needs no package."""

        def line(cells: list[Cell]) -> str:
            return " & ".join(shown(cell).translate(_LATEX) for cell in cells) + r" \\"

        lines = [f"% {printable(self.note)}", rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"]
        lines += [r"\hline", line(self.header), r"\hline"]
        lines += [r"\quad " * row.depth + line([row.label, *row.cells]) for row in self.rows]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
