"""The values each parameter may take. A name means the same in every estimator."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from censorctl.estimators.core.errors import LevelError, ParameterError

Keep = float | Sequence[float] | None
"""A fraction of rows to keep, or a pattern of per-row probabilities that repeats."""

_NUMBERS: dict[str, tuple[type, Callable[[Any], bool], str]] = {
    "sigma": (Real, lambda value: value > 0, "a number above 0"),
    "tau": (Real, lambda value: value >= 0, "a number, 0 or more"),
    "tau_outlier": (Real, lambda value: value > 0, "a number above 0"),
    "ridge": (Real, lambda value: value >= 0, "a number, 0 or more"),
    "forgetting": (Real, lambda value: 0 < value <= 1, "a number above 0 and at most 1"),
    "step": (Real, lambda value: value > 0, "a number above 0"),
    "step_offset": (Real, lambda value: value >= 0, "a number, 0 or more"),
    "passes": (Integral, lambda value: 1 <= value < 2**63, "a whole number, 1 or more"),
    "warmup": (Integral, lambda value: 1 <= value < 2**63, "a whole number, 1 or more"),
    "seed": (Integral, lambda value: value >= 0, "a whole number, 0 or more"),
}
_OPTIONAL = ("sigma", "tau", "step", "warmup", "seed")


def check_number(name: str, value: object) -> None:
    """Raise ParameterError if `name` is one of the shared numeric parameters and `value` does not suit it."""
    if name in _NUMBERS and not (value is None and name in _OPTIONAL):
        kind, allowed, wanted = _NUMBERS[name]
        if not (_is_number(value, kind) and allowed(value)):
            raise ParameterError(f"{name} must be {wanted}, not {value!r}", name)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise ParameterError unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ParameterError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}", name)


def check_keep(keep: Any, *, most: float = 1.0) -> None:
    """Raise ParameterError unless `keep` is one fraction."""
    if keep is None:
        raise ParameterError("give keep, the fraction of rows to use, such as 0.1", "keep")
    if not (_is_number(keep, Real) and 0 < keep <= most):
        raise ParameterError(f"keep must be a number above 0 and at most {most:g}, not {keep!r}", "keep")


def check_level(sigma: float | None, tau: float | None, keep: Keep) -> None:
    """Raise ParameterError unless there is one censoring level, and the sigma that its threshold needs."""
    if tau is not None and keep is not None:
        raise LevelError("give only one of tau, keep and censoring_ratio", "keep")
    if tau is None and keep is None:
        raise LevelError("give a censoring level: one of tau, keep and censoring_ratio")
    if keep is not None:
        for fraction in _entries(keep):
            check_keep(fraction)
    if sigma is None and (tau if keep is None else min(_entries(keep)) < 1):
        raise ParameterError(
            "give sigma, the noise's standard deviation (efficient-ac-rls needs none)", "sigma"
        )


def keep_from_censoring_ratio(ratio: Any) -> Keep:
    """Return 1 - ratio, for one ratio or a pattern."""
    from censorctl.theory.thresholds import keep_for_ratio

    for entry in _entries(ratio):
        if not (_is_number(entry, Real) and 0 <= entry < 1):
            raise ParameterError(
                f"censoring_ratio must be a number, 0 or more and below 1, not {entry!r}", "censoring_ratio"
            )
    keeps = [keep_for_ratio(float(entry)) for entry in _entries(ratio)]
    return keeps[0] if isinstance(ratio, Real) else keeps


def _entries(value: Any) -> list[Any]:
    is_pattern = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return list(value) if is_pattern and len(value) else [value]


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and -math.inf < value < math.inf  # type: ignore[operator]
