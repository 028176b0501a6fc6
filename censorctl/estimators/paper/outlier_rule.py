"""The outlier rule that the robust forms of AC-LMS and AC-RLS share.

A rule that judges rows by the fit cannot see that the fit itself is wrong, as it is after bad or faint first rows:
every good row then looks like an outlier. Outliers must be a minority, so the rows vote. Once most rows so far
are outliers the fit is *rejected*, until most agree with it again. Clipped steps repair a small error by
themselves. If the error is gross, or outliers are dropped, the method *recovers*: the limit follows the residuals'
own scale, and the method undoes what it had learned.
"""

from dataclasses import dataclass

import numpy as np

from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.core.parameters import check_choice
from censorctl.estimators.core.streaming import StreamingEstimator
from censorctl.estimators.shared.robust_scale import new_scale, track_scale
from censorctl.numerics.arrays import Record
from censorctl.numerics.compiling import inlined
from censorctl.numerics.complex_rows import Number, with_modulus

_RULE = np.dtype(
    [
        ("limit", np.float64),  # tau_outlier times sigma.
        ("clips", np.float64),  # 1 for Huber's loss, 0 to drop.
        ("count", np.int64),
    ]
)
_VOTE = np.dtype(
    [
        *new_scale().dtype.descr,  # The residuals' scale since the fit was rejected.
        ("tau", np.float64),  # tau_outlier.
        ("balance", np.float64),  # The weight of the rows within the limit, less that of the others,
        ("rows", np.int64),  # over this many rows,
        ("weight", np.float64),  # of which the latest had this weight.
        ("burst", np.int64),  # By how many rows outliers have lately led, up to 2 _MARGIN.
        ("rejected", np.bool_),
        ("recovering", np.bool_),
        ("recovered_at", np.int64),  # The last row of the latest recovery.
        ("worse_than_zero", np.int64),  # For LMS: by how many rows theta = 0 has lately been the better fit.
    ]
)
# Outliers must lead by this many rows. With 40% outliers, that happens by chance in 2 streams of a million.
_MARGIN = 32
_GROSS = 30.0  # Residuals this many times sigma are more than a poor guess of sigma explains.
_ROWS_TO_RECOVER, _ROWS_PER_FEATURE = 200, 10  # A fit that stays rejected for longer is reported.


def outlier_rule(limit: float = np.inf, clips: float = 0.0) -> Record:
    """Return the rule as a kernel reads it. By default nothing is an outlier."""
    return np.array([(limit, clips, 0)], dtype=_RULE)


def new_vote() -> Record:
    """Return the vote on a fit as a kernel reads it."""
    return np.zeros(1, dtype=_VOTE)


@inlined
def cast_vote(rule: Record, vote: Record, size: float, n: int, weight: float) -> float:
    """Count kept row n, whose residual has this size, and the censored rows before it. Return its outlier limit."""
    censored, side = max(n - vote.rows, 0), 1 if size < rule.limit else -1
    vote.balance += censored * vote.weight + side * weight
    vote.burst = min(max(vote.burst - censored - side, 0), 2 * _MARGIN)
    vote.rows, vote.weight = n + 1, weight
    if vote.balance < -_MARGIN * weight:
        vote.balance = -_MARGIN * weight
        if not vote.rejected:
            vote.rejected, vote.sigma, vote.count = True, 0.0, 0
    elif vote.balance > 0:
        vote.rejected = vote.recovering = False
    if vote.rejected:
        track_scale(vote, size)
        is_gross = vote.count >= _MARGIN and vote.tau * vote.sigma > _GROSS * rule.limit
        vote.recovering |= is_gross or not rule.clips
    if not vote.recovering:
        return float(rule.limit)
    vote.recovered_at = n
    return float(max(rule.limit, vote.tau * vote.sigma))


@inlined
def loses_to_zero(vote: Record, e: float, y: float) -> bool:
    """Count a kept row, and say whether a rejected fit has lately been far worse than theta = 0."""
    vote.worse_than_zero = min(max(vote.worse_than_zero + (1 if e > 2 * y else -1), 0), _MARGIN)
    if not vote.rejected or vote.worse_than_zero < _MARGIN:
        return False
    vote.worse_than_zero, vote.sigma, vote.count, vote.recovered_at = 0, 0.0, 0, vote.rows
    return True


@inlined
def clip_outlier(rule: Record, e: Number, limit: float) -> Number:
    """Count an outlier, and return what takes its residual's place: the limit, or 0."""
    rule.count += 1
    return with_modulus(e, rule.clips * limit)


@dataclass(kw_only=True, eq=False, repr=False)
class OutlierLimit(StreamingEstimator):
    """Gives an estimator's `_outlier_rule` a limit."""

    takes_complex = False
    has_receiver = False  # The outlier test is a second decision, which a receiver might make otherwise.

    sigma: float | None = None
    tau_outlier: float = 3.0
    outliers: str = "huber"

    _OPTIONAL_STATE = ("vote",)

    def check_params(self) -> None:
        super().check_params()
        check_choice("outliers", self.outliers, ("huber", "drop"))
        if self.sigma is None:
            raise ParameterError(
                "give sigma, the noise's standard deviation: outliers are judged against it", "sigma"
            )

    @property
    def n_outliers_(self) -> int:
        """How many of the kept rows were taken for outliers."""
        self._require_rows()
        return int(self._outlier_rule["count"][0])

    def _start(self, features: int) -> None:
        super()._start(features)
        self._outlier_rule = outlier_rule(self.tau_outlier * (self.sigma or 0.0), self.outliers == "huber")
        self._vote = new_vote()
        self._vote["tau"] = self.tau_outlier

    def _known_fault(self) -> str:
        vote = self._vote[0]
        rows = vote["count"]
        if vote["burst"] > _MARGIN and self.outliers == "huber" and not vote["rejected"]:
            return (
                "takes most of its latest rows for outliers, and each has moved the fit. If they are bad rows, "
                "use outliers='drop'; if theta has changed, the fit has yet to follow."
            )
        if not vote["rejected"] or rows < _ROWS_TO_RECOVER + _ROWS_PER_FEATURE * self._unknowns:
            return ""
        return (
            f"misses most of its last {rows:,} kept rows by more than tau_outlier times sigma: their noise looks "
            f"like {vote['sigma']:.3g}. Either sigma is too small, or the fit has not converged: give it more "
            "rows, and leave any step unset."
        )
