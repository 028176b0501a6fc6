"""What estimators raise and warn, beside ValueError for bad input."""


class ParameterError(ValueError):
    """A parameter is out of range, missing, or in conflict with another. `parameter` is its name."""

    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class LevelError(ParameterError):
    """There is no censoring level, or more than one. `parameter` is empty if there is none."""


class DivergenceError(ArithmeticError):
    """The estimate grew without bound. The message gives the likely cause."""


class BudgetWarning(UserWarning):
    """An estimator kept more rows than `keep` allows, because fewer would have given an unsound fit."""


class PoorFitWarning(UserWarning):
    """A fit is far worse than none on the rows that it learned from. The message gives the likely cause."""


class NotFittedError(ValueError, AttributeError):
    """A learned value was asked for before any row was seen."""


for _public in ParameterError, LevelError, DivergenceError, BudgetWarning, PoorFitWarning, NotFittedError:
    _public.__module__ = "censorctl.estimators"  # The path that pickles and tracebacks name.

RUNAWAY = 100.0
"""A fixed-step method has diverged once a residual is this many times the largest |y| it has met.

A stable filter's residuals stay within a few times that, and an unstable one passes any limit within a few rows.
"""

OUT_OF_RANGE = "the values are too large or too small for float64 to hold their squares. Rescale the columns."
