"""Writing a table as LaTeX or Markdown, in which users' text stays text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable

from censorctl.report.numbers import power_of_ten
from censorctl.report.tables.contents import Cell, TextTable

_SYMBOLS = r"\pm \times - \leq \geq \approx \infty \| \surd ^-"
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    # In braces, or the \\ that ends the row before would take them for its own options.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    **{letter: f"${command}$" for letter, command in zip("±×−≤≥≈∞‖√⁻", _SYMBOLS.split(), strict=True)},
    **{letter: f"$^{digit}$" for digit, letter in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
# The Greek capitals that TeX has a command for. The others look like Latin letters.
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"
# An error of mere rounding must not draw a mean out to 16 digits.
_MOST_DIGITS = 6
# Letters: about the width of a mean with its error.
_HEADING_WIDTH = 20


def latex(table: TextTable) -> str:
    """Return a table float. It needs no package, and with graphicx it shrinks to the line if it is too wide."""
    cells = [[*map(_latex_heading, table.rows[0])], *([*map(_latex_cell, row)] for row in table.rows[1:])]
    header, *rows = (" & ".join(row) + r" \\" for row in cells)
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex_cell(table.caption)}}}",
        r"\renewcommand{\arraystretch}{1.2}",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown(table: TextTable) -> str:
    """Return the caption, and then a table whose columns line up as plain text too."""
    cells = [[_markdown_cell(cell) for cell in row] for row in table.rows]
    first, *others = (max(3, *map(len, column)) for column in zip(*cells, strict=True))
    cells.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    lines = (" | ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in cells)
    # A caption that began with "-" or "1." would become a list.
    caption = re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _markdown_cell(table.caption))
    return f"{caption}\n\n" + "".join(f"| {line} |\n" for line in lines)


def markdown_text(text: str) -> str:
    r"""Escape what Markdown or HTML would act on.

    >>> print(markdown_text("a|b <i>*c*"))
    a\|b &lt;i&gt;\*c\*
    """
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~#]", r"\\\g<0>", text)


def latex_text(text: str) -> str:
    r"""Escape what TeX would act on, and spell the symbols that pdfLaTeX cannot read.

    >>> print(latex_text("50% of a_b, τ = 2"))
    50\% of a\_b, $\tau$ = 2
    """
    return "".join(map(_latex_letter, re.sub("-(?=-)", "-\0", text))).replace("\0", "{}")


def _latex_letter(letter: str) -> str:
    name = unicodedata.name(letter, "").split(" ")[-1].lower().replace("lamda", "lambda")
    if "α" <= letter <= "ω" or letter in _GREEK_CAPITALS:
        return "$o$" if name == "omicron" else f"$\\{name.title() if letter.isupper() else name}$"
    return _LATEX.get(letter, letter)


def _escaped(cell: Cell, escape: Callable[[str], str], maths: Callable[[str], str] = str) -> str:
    if not cell.math:
        return escape(cell.text)
    # The odd parts are maths. An escaped dollar sign stands for itself.
    parts = re.split(r"((?<!\\)\$.+?(?<!\\)\$)", cell.text)
    return "".join(maths(part) if n % 2 else escape(part.replace(r"\$", "$")) for n, part in enumerate(parts))


def _rounded(value: float, error: float) -> tuple[list[str], int]:
    """Return a value and its error to the error's second digit, and a power of ten to multiply both by.

    >>> _rounded(0.50123, 0.0124), _rounded(4.012e-5, 3.1e-6), _rounded(2.0, 0)
    ((['0.501', '0.012'], 0), (['4.01', '0.31'], -5), (['2.00'], 0))
    """
    size = math.floor(math.log10(max(abs(value), error) or 1))
    last = max(math.floor(math.log10(error)) - 1, size + 1 - _MOST_DIGITS) if error else size - 2
    power = 0 if -2 <= size <= 4 else size
    numbers = [value, error] if error else [value]
    return [f"{one / 10.0**power:.{max(power - last, 0)}f}" for one in numbers], power


def _latex_cell(cell: Cell) -> str:
    text = _escaped(cell, latex_text)
    if cell.value is not None:
        numbers, power = _rounded(cell.value, cell.error)
        both = r" \pm ".join(numbers)
        scaled = rf"{f'({both})' if cell.error else both} \times 10^{{{power}}}" if power else both
        text = f"${scaled}$ {text}".strip()
    return rf"\textbf{{{text}}}" if cell.strong else text


def _latex_heading(cell: Cell) -> str:
    """Break a long heading into lines, or it would set the width of its column."""
    has_maths = cell.math and "$" in cell.text
    if has_maths or len(lines := textwrap.wrap(cell.text, _HEADING_WIDTH, break_long_words=False)) < 2:
        return _latex_cell(cell)
    return r"\shortstack[r]{\strut " + r" \\ ".join(map(latex_text, lines)) + "}"


def _markdown_cell(cell: Cell) -> str:
    text = _escaped(cell, markdown_text, lambda maths: maths.replace("|", r"\|").replace("<", r"\lt "))
    if cell.value is not None:
        numbers, power = _rounded(cell.value, cell.error)
        both = " ± ".join(numbers)
        scaled = f"{f'({both})' if cell.error else both}×{power_of_ten(power)}" if power else both
        text = f"{scaled} {text}".strip()
    return f"**{text}**" if cell.strong else text
