"""Headed tables and notes as text, HTML, LaTeX and CSV. A user's names stay plain text in each."""

import contextlib
import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
ADVICE = "Read first:"
# Or a notebook would set the text between two dollar signs as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
LATEX_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\^{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
}


@dataclass(frozen=True)
class Section:
    heading: str
    header: list[str]  # empty for a table of facts
    rows: list[list[str]]
    aligns: str  # "l" or "r" for each column

    @property
    def widths(self) -> list[int]:
        return [max(len(row[j]) for row in [*self.rows, self.header] if row) for j in range(len(self.aligns))]


def number(value: Any) -> str:
    """A table's entry as text, with about four significant digits."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    return (
        f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}" if 1e-3 <= abs(value) < 1e3 else f"{value:.3g}"
    )


def _cell(name: str, value: Any) -> str:
    if name in ("t", "z") or name == "pvalue" or name.startswith("P>"):
        digits = 2 if len(name) == 1 else 3
        return "" if np.isnan(value) else f"{value:.{digits}f}" if abs(value) < 1e5 else f"{value:.0e}"
    return number(value)


def section(heading: str, frame: pd.DataFrame, labelled: bool = True) -> Section:
    """The frame's cells as text, after its row labels if it is `labelled`."""
    frame = frame.rename_axis("").reset_index(allow_duplicates=True).astype({"": str}) if labelled else frame
    header = list(map(str, frame.columns))
    rows = [list(map(_cell, header, row)) for row in frame.itertuples(index=False)]
    return Section(heading, header, rows, "".join("r" if dtype.kind in "fiu" else "l" for dtype in frame.dtypes))


def _text_lines(part: Section, width: int) -> list[str]:
    """The spare width is shared out among the gaps between the columns."""
    widths = part.widths
    gaps = np.diff(np.linspace(0, width - sum(widths), len(widths)).round(), prepend=0).astype(int)
    return [
        "".join(
            " " * gap + (cell.ljust(size) if align == "l" else cell.rjust(size))
            for cell, size, gap, align in zip(row, widths, gaps, part.aligns, strict=True)
        )
        for row in [part.header, *part.rows]
        if row
    ]


def _latex(text: str) -> str:
    return re.sub(r"[\\~^<>|\[&%$#_{}]", lambda match: LATEX_SYMBOLS.get(match[0], "\\" + match[0]), text)


def _spreadsheet_cell(text: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, and shows one that begins with an apostrophe as text."""
    with contextlib.suppress(ValueError):
        float(text)
        return text
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text


def _csv(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_spreadsheet_cell, row) for row in rows if row)
    return text.getvalue().removesuffix("\n")


def _html_row(cells: list[str], tag: str, aligns: str) -> str:
    pairs = zip(cells, ("left" if align == "l" else "right" for align in aligns), strict=False)
    return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{html.escape(c)}</{tag}>' for c, side in pairs) + "</tr>"


class Table(SimpleTable):  # type: ignore[misc]
    """statsmodels' table neither quotes a cell of its CSV nor escapes one of its HTML."""

    section: Section

    @classmethod
    def of(cls, part: Section) -> "Table":
        table = cls(part.rows, part.header or None, title=part.heading)
        table.section = part
        return table

    def as_csv(self, **formats: Any) -> str:
        return _csv([[self.section.heading], self.section.header, *self.section.rows])

    def as_html(self, **formats: Any) -> str:
        part = self.section
        lines = [f'<table class="simpletable {NO_MATHS}">', f"<caption>{html.escape(part.heading)}</caption>"]
        lines += [_html_row(part.header, "th", part.aligns), *(_html_row(row, "td", part.aligns) for row in part.rows)]
        return "\n".join([*lines, "</table>"])


class Sheet(Summary):  # type: ignore[misc]
    """statsmodels' summary, but with each table's heading kept in every format, and any `advice` before them."""

    def __init__(self, sections: Sequence[Section], notes: Sequence[str], advice: Sequence[str] = ()) -> None:
        super().__init__()
        self._sections, self._notes, self._advice = sections, notes, [ADVICE, *advice] if advice else []
        self.tables = [Table.of(part) for part in sections]
        self.extra_txt = "\n".join([*advice, *notes]) or None

    def __repr__(self) -> str:
        return self.as_text()

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        self._notes = [*self._notes, *etext]
        self.extra_txt = "\n".join([*self._advice[1:], *self._notes])

    def as_text(self) -> str:
        """The tables and notes as plain text."""
        width = max(WIDTH, *(sum(part.widths) + len(part.aligns) + 2 for part in self._sections))
        lines = [textwrap.fill(f"- {said}", width, subsequent_indent="  ") for said in self._advice[1:]]
        lines = [ADVICE, *lines, ""] if lines else []
        for part in self._sections:
            body = _text_lines(part, width)
            lines += [part.heading.center(width).rstrip(), "=" * width]
            lines += [body[0], "-" * width, *body[1:]] if part.header else body
            lines += ["=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in self._notes])

    def as_html(self) -> str:
        before, after = (
            [f'<p class="{NO_MATHS}">{html.escape(note)}</p>' for note in own] for own in (self._advice, self._notes)
        )
        return "\n".join([*before, *(table.as_html() for table in self.tables), *after])

    def as_csv(self) -> str:
        before, after = ([_csv([[note]]) for note in own] for own in (self._advice, self._notes))
        return "\n".join([*before, *(table.as_csv() for table in self.tables), *after])

    def as_latex(self) -> str:
        """The tables and notes as LaTeX, which needs the booktabs package."""
        lines = [*map(_latex, self._advice), r"\begin{center}"]
        for part in self._sections:
            lines += [rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{part.aligns}}}", r"\toprule"]
            lines += [rf"\multicolumn{{{len(part.aligns)}}}{{c}}{{\textbf{{{_latex(part.heading)}}}}} \\"]
            lines += [" & ".join(map(_latex, part.header)) + r" \\"] * bool(part.header) + [r"\midrule"]
            lines += [" & ".join(map(_latex, cells)) + r" \\" for cells in part.rows]
            lines += [r"\bottomrule", r"\end{tabular*}", ""]
        return "\n".join([*lines, r"\end{center}", *map(_latex, self._notes)])
