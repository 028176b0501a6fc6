"""How a series looks. An algorithm has the same marker and dashes in every figure, and so differs without colour."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from censorctl.report.figures.chart import PlottedSeries
from censorctl.report.names import look_of

# The colour-blind-safe palette of Okabe and Ito, with Paul Tol's wine and indigo for its yellow and black.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#332288")
_GREY = "#666666"
_NAMES = ("blue", "red", "green", "pink", "orange", "sky", "wine", "indigo", "grey")
_BY_NAME = dict(zip(_NAMES, (*_COLOURS, _GREY), strict=True))
_DASHES = ((), (5, 2), (6, 1.5, 1.5, 1.5), (1.5, 1.5), (9, 2), (5, 1.5, 1, 1.5, 1, 1.5))
_MARKERS = "osD^vP<>Xph*"


class Style(NamedTuple):
    colour: Any
    marker: str
    dashes: tuple[float, ...]
    hollow: bool = False

    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "markerfacecolor": "white" if self.hollow else self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
        }


def styles(curves: Sequence[PlottedSeries], palette: Sequence[Any] = ()) -> dict[str, Style]:
    """Return a style for each legend entry. A `palette` gives its colours in order, in place of the methods' own.

    In an overlay of results the colour and marker tell the series, and the dashes its result.
    """
    one_series = len({curve.name for curve in curves}) == 1
    distinct: dict[str, PlottedSeries] = {}
    for curve in curves:
        distinct.setdefault(curve.legend if one_series else curve.name, curve)
    own = _by_method({key: curve.method for key, curve in distinct.items() if not curve.is_theory})
    if palette:
        own = {key: own[key]._replace(colour=palette[n % len(palette)]) for n, key in enumerate(own)}
    for number, key in enumerate(key for key, curve in distinct.items() if curve.is_theory):
        own[key] = Style(("#000000", _GREY)[number // 3 % 2], "", _DASHES[(1, 3, 2)[number % 3]])
    chosen = {}
    for curve in curves:
        style = own[curve.legend if one_series else curve.name]
        if curve.origin and not one_series:
            number = curve.origin[0]
            style = style._replace(dashes=_DASHES[(0, 1, 3, 2, 4, 5)[number % 6]], hollow=number % 2 == 1)
        chosen[curve.legend] = style
    return chosen


def _by_method(methods: dict[str, str]) -> dict[str, Style]:
    """Give the first series of a method its look. Its variants share only the marker, every other one hollow."""
    firsts = {method: key for key, method in reversed(methods.items())}
    chosen = {key: style for method, key in firsts.items() if (style := _declared(method))}
    # There are more methods than colours, so a method gives its own up if an earlier one in the figure has it.
    earlier_keys: list[str] = []
    for key in (key for key in methods if key in chosen):
        if any(chosen[other].colour == chosen[key].colour for other in earlier_keys):
            others = [style.colour for other, style in chosen.items() if other != key]
            chosen[key] = chosen[key]._replace(colour=_free(chosen[key].colour, others))
        earlier_keys.append(key)
    seen: list[str] = []
    for key, method in methods.items():
        taken = [style.colour for style in chosen.values()]
        if earlier := seen.count(method):
            first = chosen[firsts[method]]
            dashes = _DASHES[(_DASHES.index(first.dashes) + earlier) % len(_DASHES)]
            chosen[key] = Style(_free(_COLOURS[0], taken), first.marker, dashes, hollow=earlier % 2 == 1)
        elif key not in chosen:
            number = zlib.crc32(method.encode())
            colour = _free(_COLOURS[number % 8], taken)
            chosen[key] = Style(colour, _MARKERS[number // 8 % 12], _DASHES[number // 96 % 6])
        seen.append(method)
    return {key: chosen[key] for key in methods}


def _declared(method: str) -> Style | None:
    look = look_of(method)
    return None if look is None else Style(_BY_NAME[look.colour], look.marker, _DASHES[look.dashes])


def _free(wanted: str, taken: list[str]) -> str:
    """Return the wanted colour unless another is used less."""
    return min((wanted, *_COLOURS), key=taken.count)
