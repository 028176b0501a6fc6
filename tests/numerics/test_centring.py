import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from censorctl.estimators.preparing import estimate_sigma
from censorctl.numerics.centring import Centring

rng = np.random.default_rng(0)
X = np.column_stack([np.ones(200), rng.normal([2000, -5], [10, 0.01], (200, 2))])
y = X @ [3, 1, 50] + rng.normal(size=200)


def test_a_centred_fit_maps_back_to_the_fit_of_the_raw_columns():
    centring = Centring.at_medians(X[:, 1:], np.median(y), intercept=True, rescale=True)
    centring = centring.placed(np.array([False, True, True]))
    centred = sm.OLS(y - centring.target_shift, (X - centring.shift) / centring.scale).fit()
    raw = sm.OLS(y, X).fit()
    assert_allclose(centring.coefficients(centred.params, intercept=True), raw.params)


def test_sigma_counts_the_rank_and_is_never_0():
    R = np.linalg.qr(np.column_stack([X, 2 * X[:, 1], y]), mode="r")
    assert_allclose(estimate_sigma(R, 200).value, np.sqrt(sm.OLS(y, X).fit().scale))
    exact = estimate_sigma(np.linalg.qr(np.column_stack([X, X[:, 1]]), mode="r"), 200)
    assert exact.is_exact
    assert exact.value > 0
