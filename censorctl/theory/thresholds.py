"""How a censoring threshold tau relates to the fraction of rows kept."""

import math
from functools import lru_cache

from scipy.special import betaincinv, ndtri

_LEAST_LOG_QUANTILE = -60  # Where the exact rule's integral starts. What it leaves out is below 1e-26.


def tau_for_keep(keep: float, circular: bool = False) -> float:
    """Return Q^-1(keep / 2): this fraction of standard normal innovations lies beyond it, either side.

    For `circular` complex normal ones, with E|e|^2 = 1, it is sqrt(-log keep).

    >>> round(tau_for_keep(0.1), 3), round(tau_for_keep(0.1, circular=True), 3)
    (1.645, 1.517)
    """
    if not 0 < keep <= 1:
        raise ValueError(f"keep must be above 0 and at most 1, not {keep!r}")
    return math.sqrt(abs(math.log(keep))) if circular else abs(float(ndtri(keep / 2)))


def keep_for_tau(tau: float, circular: bool = False) -> float:
    """Return 2Q(tau), or exp(-tau^2) if `circular`: the inverse of `tau_for_keep`.

    >>> round(keep_for_tau(1.0), 4)
    0.3173
    """
    return math.exp(-tau * tau) if circular else math.erfc(tau / math.sqrt(2))


def keep_for_ratio(censoring_ratio: float) -> float:
    """Return 1 - censoring_ratio, rounded so that a ratio of 0.9 gives the same bits as a keep of 0.1.

    >>> keep_for_ratio(0.9), 1 - 0.9
    (0.1, 0.09999999999999998)
    """
    return round(1 - censoring_ratio, 15)


def information_fraction(tau: float, circular: bool = False) -> float:
    """Return I(tau), the share of a full row's information left after censoring at tau around the truth.

    No unbiased estimator under that rule has an MSE below 1 / I(tau) times that of full least squares.

    >>> round(1 / information_fraction(tau_for_keep(0.1)), 2)
    2.28
    """
    if circular:
        return (1 + tau * tau) * math.exp(-tau * tau)
    return keep_for_tau(tau) + tau * math.sqrt(2 / math.pi) * math.exp(-tau * tau / 2)


def nac_censoring_probability(tau: float, features: int, warmup: int, rule: str = "exact") -> float:
    """Return the chance that the non-adaptive rule censors a Gaussian row, after `warmup` rows of least squares.

    "paper" takes the innovation as normal with variance 1 + p/K, as in equation (18). "exact" uses its true law,
    a normal over the root of a Beta((K - p + 1)/2, p/2) variable.

    >>> [round(nac_censoring_probability(1.5, 30, 50, rule), 3) for rule in ("paper", "exact")]
    [0.764, 0.658]
    """
    return 1 - _nac_keep(tau, features, warmup, rule)


@lru_cache(maxsize=256)
def nac_tau(keep: float, features: int, warmup: int, rule: str = "exact") -> float:
    """Return the threshold at which the non-adaptive rule keeps this fraction of Gaussian rows."""
    from scipy.optimize import brentq

    low = high = tau_for_keep(keep)
    if rule == "paper" or keep == 1:
        return low * math.sqrt(1 + features / warmup)
    while _nac_keep(high, features, warmup, rule) > keep:
        low, high = high, 2 * high
    if low == high:
        return low
    return float(brentq(lambda tau: _nac_keep(tau, features, warmup, rule) - keep, low, high, xtol=1e-13))


def _nac_keep(tau: float, features: int, warmup: int, rule: str) -> float:
    from scipy.integrate import quad

    if rule == "paper":
        return keep_for_tau(tau / math.sqrt(1 + features / warmup))
    if rule != "exact":
        raise ValueError(f"rule must be 'paper' or 'exact', not {rule!r}")
    if warmup < features:
        raise ValueError(f"warmup must be at least the number of features ({features}), not {warmup}")

    # Over the log of the Beta variable's quantile the integrand is smooth, however peaked the density is.
    def integrand(log_quantile: float) -> float:
        quantile = math.exp(log_quantile)
        beta = betaincinv((warmup - features + 1) / 2, features / 2, quantile)
        return keep_for_tau(tau * math.sqrt(beta)) * quantile

    return float(quad(integrand, _LEAST_LOG_QUANTILE, 0, epsabs=0, epsrel=1e-9, limit=200)[0]) if tau else 1.0
