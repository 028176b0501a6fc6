"""The limits at which a target is cut off, and whether the table's targets agree with them."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from censorctl.numerics.arrays import Floats
from censorctl.support.options import Message, Option

# Targets that pile up this near a limit, relative both to the limit and to the targets' range, are taken to be
# at it: three digits are the fewest in which anyone would type log 2 and mean it.
_TYPED_TOLERANCE = 1e-3
_ZERO_TOLERANCE = 1e-12  # The same for a limit of 0, relative to the range: what arithmetic leaves of a zero.


class Limits(NamedTuple):
    """A target at or below `left`, or at or above `right`, is known only to be so."""

    left: float = -math.inf
    right: float = math.inf

    @classmethod
    def of(cls, left: float | None, right: float | None) -> Self:
        return cls(-math.inf if left is None else left, math.inf if right is None else right)

    def applied(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the bounds of these targets once they are cut off."""
        if self.left > -math.inf:
            lower, upper = np.where(upper <= self.left, -np.inf, lower), np.maximum(upper, self.left)
        if self.right < math.inf:
            lower, upper = np.minimum(lower, self.right), np.where(lower >= self.right, np.inf, upper)
        return lower, upper


@dataclass(frozen=True)
class _Tail:
    """The lower tail of some targets. The upper tail is the lower tail of their negatives."""

    cut_off: int = 0
    lowest_limit: float = math.inf
    highest_limit: float = -math.inf
    least: float = math.inf
    """The least exact target."""
    ties: int = 0
    """How many rows have that target."""

    @classmethod
    def of(cls, limits: Floats, exact: Floats) -> Self:
        least = float(exact.min(initial=math.inf))
        extremes = float(limits.min(initial=math.inf)), float(limits.max(initial=-math.inf))
        return cls(len(limits), *extremes, least, int(np.count_nonzero(exact == least)))

    def __add__(self, other: Self) -> Self:
        least = min(self.least, other.least)
        return type(self)(
            self.cut_off + other.cut_off,
            min(self.lowest_limit, other.lowest_limit),
            max(self.highest_limit, other.highest_limit),
            least,
            sum(end.ties for end in (self, other) if end.least == least),
        )

    def snapped(self, limit: float, spread: float) -> float:
        """Return the least target if it is the limit but for rounding, and otherwise the limit."""
        near = self.least - limit <= max(_TYPED_TOLERANCE * min(abs(limit), spread), _ZERO_TOLERANCE * spread)
        with np.errstate(over="ignore"):
            is_single_precision = self.least == float(np.float32(limit))
        return self.least if near and (is_single_precision or self.ties > max(self.cut_off, 1)) else limit

    def common_limit(self, given: float) -> float | None:
        """Return the limit that holds for every row, or None if each row has its own."""
        if not self.cut_off:
            return given
        return self.lowest_limit if self.lowest_limit == self.highest_limit <= self.least else None


@dataclass(frozen=True)
class TargetTally:
    """Counts and extremes of some rows' targets in each tail. Those of further rows add."""

    low: _Tail = _Tail()
    high: _Tail = _Tail()
    exact: int = 0
    beyond: int = 0
    """The rows whose recorded value is past a limit, and not just at it."""

    @classmethod
    def of(cls, bounds: Floats, limits: Limits) -> Self:
        """Count rows whose two columns are the bounds as recorded."""
        beyond = np.count_nonzero((bounds[:, 1] < limits.left) | (bounds[:, 0] > limits.right))
        lower, upper = limits.applied(bounds[:, 0], bounds[:, 1])
        exact = lower[lower == upper]
        low, high = _Tail.of(upper[lower == -np.inf], exact), _Tail.of(-lower[upper == np.inf], -exact)
        return cls(low, high, len(exact), int(beyond))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.low + other.low, self.high + other.high, self.exact + other.exact, self.beyond + other.beyond
        )

    def snapped(self, limits: Limits, notices: list[str]) -> Limits:
        """Return the limits, each moved onto the targets that miss it only by rounding, and say if one is."""
        spread = -self.high.least - self.low.least
        found = Limits(self.low.snapped(limits.left, spread), -self.high.snapped(-limits.right, spread))
        for side, given, taken, end in zip(Limits._fields, limits, found, (self.low, self.high), strict=True):
            if taken != given:
                rows = "1 row has" if end.ties == 1 else f"{end.ties:,} rows have"
                notices.append(
                    Message(f"{rows} the target {taken!r}, which is ", Option(side, given))
                    + " but for rounding, so that value is taken as the limit."
                )
        return found

    def limit_warnings(self, limits: Limits) -> list[str]:
        """Return a warning for each limit that cuts off no row, or that misses its rows by rounding."""
        found: list[str] = []
        ends = (self.low, 1, "least"), (self.high, -1, "greatest")
        for side, limit, better, (end, sign, extreme) in zip(
            Limits._fields, limits, self.snapped(limits, []), ends, strict=True
        ):
            if math.isinf(limit) or (end.cut_off and better == limit):
                continue
            fault = " misses targets that differ from it by rounding." if end.cut_off else " cuts off no row."
            message = Message(Option(side, limit), fault)
            if end.ties:
                message += f" The {extreme} exact target is {sign * end.least!r}"
                advice = f", in {end.ties:,} rows: if that is the limit, give "
                message += Message(advice, Option(side, sign * end.least), ".") if end.ties > 1 else "."
            found.append(message)
        return found

    def common_limits(self, limits: Limits) -> Limits | None:
        """Return the limits that hold for every row, or None if they differ from row to row."""
        left, right = self.low.common_limit(limits.left), self.high.common_limit(-limits.right)
        return None if left is None or right is None else Limits(left, -right)
