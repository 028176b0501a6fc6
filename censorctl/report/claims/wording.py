"""A claim's test and its measurement as sentences that a person can read."""

import re
from collections.abc import Callable
from functools import partial

from censorctl.experiment.store.result import Result
from censorctl.report.claims.judging import ClaimEstimate
from censorctl.report.claims.manifest import Claim
from censorctl.report.names import look_of, point_name, series_names
from censorctl.report.numbers import in_full, number

_QUANTITIES = {
    "value": "{metric}",
    "kept": "fraction of rows kept",
    "kept_over_target": "ratio of realised to target keep",
    "spread": "ratio of standard deviation to mean",
}


def rule_of(claim: Claim, result: Result | None, other: Result | None, other_title: str) -> str:
    """Say what is measured, where, and the bounds that it must keep. `other` holds the series `to`."""
    quantity = _QUANTITIES[claim.quantity].format(metric=_metric(claim, result))
    subject, bounds = _series(claim.of, result), _bounds(claim.at_least, claim.at_most)
    # "The fraction of rows kept of AC-RLS" would be hard to follow.
    of = "for" if re.search(r" (of|from|over) ", quantity) else "of"
    if claim.to is None:
        sentence = f"the {quantity} {of} {subject} is {bounds}"
    else:
        is_theory = other is not None and any(one.overlay and one.label == claim.to for one in other.series)
        rival = _series(claim.to, other)
        if claim.to == claim.of:
            rival = "its own"
        elif not is_theory:
            rival = f"that {of} {rival}"
        rival += f" in {other_title}" if claim.to_config else ""
        rival += f" at {_point(other, claim.to_x)}" if claim.to_x is not None else ""
        sentence = f"the {quantity} {of} {subject} {_comparison(claim, bounds)} {rival}"
    places = _places(claim, result)
    return f"{places[0].upper()}{places[1:]}, {sentence}."


def measurement(worst: ClaimEstimate, claim: Claim, result: Result) -> str:
    """Give the deciding value with its interval and its place."""
    # As many digits as tell the interval's ends apart; none do if every run gave the same.
    digits = next((count for count in (3, 4, 5) if number(worst.low, count) != number(worst.high, count)), 0)
    kind = f"a {claim.compare} of " if claim.to is not None else ""
    interval = f" ({number(worst.low, digits)} to {number(worst.high, digits)})" if digits else ""
    by_keep = result.config.swept == "keep"
    place = f"a realised keep of {number(worst.kept)}" if by_keep else _point(result, worst.x)
    return f"{kind}{number(worst.value, digits or 3)}{interval} at {place}"


def listed(items: list[str]) -> str:
    """Join words as a sentence does.

    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _metric(claim: Claim, result: Result | None) -> str:
    """Return the metric's label as it stands within a sentence."""
    for info in result.metrics if result else ():
        if claim.metric in (None, info.name):
            return re.sub(r"^[A-Z](?=[a-z])", lambda first: first[0].lower(), info.label)
    return claim.metric or "metric"


def _series(label: str, result: Result | None) -> str:
    """Return a series' name in the legend, in quotes unless it is a method's."""
    for series, name in zip(result.series, series_names(result), strict=True) if result else ():
        if series.label == label:
            if (look := look_of(series.name)) and name == look.name:
                return re.sub(r"^(First|Second|Randomised)\b", lambda word: word[0].lower(), name)
            return f"“{name}”"
    return look.name if (look := look_of(label)) else f"“{label}”"


def _bounds(least: float | None, most: float | None) -> str:
    if least is not None and most is not None:
        return f"between {in_full(least)} and {in_full(most)}"
    return f"at most {in_full(most)}" if least is None else f"at least {in_full(least)}"


def _comparison(claim: Claim, bounds: str) -> str:
    level = 1 if claim.compare == "ratio" else 0
    if (claim.at_least, claim.at_most) in ((None, level), (level, None)):
        return "is no higher than" if claim.at_least is None else "is no lower than"
    if claim.compare == "ratio":
        return f"is {bounds} times"
    if claim.at_most is not None and claim.at_least == -claim.at_most:
        return f"is within {in_full(claim.at_most)} of"
    return f"is higher by {bounds} than"


def _point(result: Result | None, x: object) -> str:
    return f"x = {in_full(x)}" if result is None else point_name(result.config, x)


def _places(claim: Claim, result: Result | None) -> str:
    if claim.x_names is not None:
        return "at " + listed([_point(result, name) for name in claim.x_names])
    spans = [
        _span(claim.x, partial(_point, result)),
        _span(claim.kept, lambda keep: f"a realised keep of {keep:g}"),
    ]
    return " and ".join(filter(None, spans)) or "at every point"


def _span(ends: tuple[float | None, float | None] | None, name: Callable[[float], str]) -> str:
    low, high = ends or (None, None)
    if low is None:
        return "" if high is None else f"up to {name(high)}"
    if low == high:
        return f"at {name(low)}"
    return f"from {name(low)} {'on' if high is None else f'to {in_full(high)}'}"
