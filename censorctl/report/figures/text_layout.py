"""Measuring text, and breaking it into lines that fit."""

import re
from typing import Any

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties

from censorctl.experiment.config.plot_checks import check_maths
from censorctl.experiment.errors import InputError

# Fine enough that rounding letters to pixels changes no width by much.
_DPI = 300


class TextLayout:
    """Sizes are matplotlib's (points, or a word such as "small") and lengths are inches."""

    def __init__(self, math: bool) -> None:
        self.math = math
        self._renderer: Any = RendererAgg(1, 1, _DPI)  # type: ignore[no-untyped-call]

    def width(self, text: str, size: Any) -> float:
        font = FontProperties(size=size)
        widths = (
            self._renderer.get_text_width_height_descent(line, font, self.math and is_math_text(line))[0]
            for line in text.split("\n")
        )
        return float(max(widths)) / _DPI

    def wrap(self, text: str, size: Any, room: float) -> str:
        """Break text at spaces, and within a word only if that alone is too long. Maths stays whole."""
        if self.math:
            try:
                check_maths(text)
            except ValueError as error:
                raise InputError(f"{text!r}: {error}") from None
        if (width := self.width(text, size)) <= room:
            return text
        lines = self._lines(text, size, room)
        # Lines of about equal length read better than full ones and a last word alone.
        even = self._lines(text, size, min(room, 1.2 * width / len(lines)))
        return "\n".join(even if len(even) == len(lines) and " ".join(even) == " ".join(lines) else lines)

    def _lines(self, text: str, size: Any, room: float) -> list[str]:
        lines = [""]
        for word in re.findall(r"(?:\\.|\$[^$]*\$|\S)+" if self.math else r"\S+", text):
            if lines[-1] and self.width(f"{lines[-1]} {word}", size) <= room:
                lines[-1] += f" {word}"
                continue
            width = self.width(word, size)
            whole = width <= room or (self.math and "$" in word)
            letters = len(word) if whole else max(1, int(0.9 * len(word) * room / width))
            lines += [word[start : start + letters] for start in range(0, len(word), letters)]
        return lines[1:]
