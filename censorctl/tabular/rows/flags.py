"""A column of flags that says which targets are limits, and on which side."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.numerics.arrays import Floats
from censorctl.reader.cells import quoted
from censorctl.reader.row_reader import RowReader
from censorctl.support.options import Message, Option
from censorctl.tabular.settings import RowSettings

_LEFT, _EXACT, _RIGHT, _FLAGGED, _UNKNOWN = range(5)
# What laboratories write for a value below the detection limit. U is "undetected", and UJ the same with a limit
# that is itself an estimate. Other qualifiers differ from one laboratory to the next, so the user must name them.
_NOT_DETECTED = "nd", "n.d.", "u", "uj", "bdl", "blq", "bql", "not detected", "non-detect", "nondetect"
_FLAGS = (
    dict.fromkeys(["", "0", "false", "f", "no", "n", "="], _EXACT)
    | dict.fromkeys(["1", "true", "t", "yes", "y"], _FLAGGED)
    | dict.fromkeys(["left", *_NOT_DETECTED], _LEFT)
    | {"right": _RIGHT}
)
_SIGNS = {"<": _LEFT, "≤": _LEFT, ">": _RIGHT, "≥": _RIGHT}


class LimitFlags:
    """Applies flags to rows whose last two columns are the target's bounds."""

    def __init__(self, reader: RowReader, settings: RowSettings) -> None:
        self._reader, self._settings = reader, settings
        self._meanings = _FLAGS | dict.fromkeys((flag.strip().lower() for flag in settings.measured), _EXACT)
        self._notices: list[str] = []
        reader.notice_remarks.lists.append((None, self._notices))

    def fill_empty_targets(self, values: Floats, flags: pl.Series) -> int:
        """Give each flagged row without a target the limit of its side. Return how many find none."""
        empty, unfilled = np.flatnonzero(np.isnan(values[:, -2])), 0
        sides = self._sides(flags.gather(empty))
        for side, limit in ((_LEFT, self._settings.left), (_RIGHT, self._settings.right)):
            if limit is None:
                unfilled += int(np.count_nonzero(sides == side))
            else:
                values[empty[sides == side], -2:] = limit
        return unfilled

    def applied(self, values: Floats, flags: pl.Series, lines: NDArray[np.int64]) -> Floats:
        """Open one bound of each flagged target."""
        sides = self._sides(flags)
        for row in np.flatnonzero(sides == _UNKNOWN)[:1].tolist():
            raise self._reader.error(
                int(lines[row]),
                str(self._settings.censored),
                f"{quoted(flags[row])} is not a known flag. If it marks a real value, give ",
                Option("measured", [*self._settings.measured, flags[row]]),
                ". If it marks a limit, write < or > in its place.",
            )
        sides[values[:, -2] != values[:, -1]] = _EXACT  # A cell such as <4 has said which side already.
        values = values.copy(order="F")
        values[sides == _LEFT, -2], values[sides == _RIGHT, -1] = -np.inf, np.inf
        return values

    def _sides(self, flags: pl.Series) -> NDArray[np.intp]:
        flags = flags.fill_null("")
        labels, settings = flags.unique(), self._settings
        meanings = [self._meanings.get(label.lower(), _SIGNS.get(label[:1], _UNKNOWN)) for label in labels]
        if _FLAGGED in meanings and not (settings.censored_side or self._notices):
            name = quoted(str(settings.censored))
            self._notices.append(
                Message(f"A flag in {name} is taken to mean that the target is at most the value. ")
                + Message(Option("censored_side", "right"), " makes it at least the value.")
            )
        sides = np.array(meanings, dtype=np.intp)
        sides[sides == _FLAGGED] = _RIGHT if settings.censored_side == "right" else _LEFT
        return sides.take(flags.cast(pl.Enum(labels)).to_physical().to_numpy())
