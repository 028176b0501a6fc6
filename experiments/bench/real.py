"""The recommended estimators against the fastest exact peers: on real tables, at any shape, and with outliers."""

import tempfile
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import interleaved_seconds, print_table
from peers import huber_regressor, normal_equations, ridge_cholesky, single_precision
from solvers import table
from threadpoolctl import threadpool_limits

from censorctl import make_estimator
from censorctl.data.observed import least_squares
from censorctl.experiment.plan.loading import Changes, load_experiment
from censorctl.sklearn import CensoredRegressor

SETS = ("protein", "bike", "wine", "blog", "wifi", "fashion", "echo", "gaussian")
_NORMAL = "normal equations"
_SHAPES = (
    (10_000, 5),
    (1_000_000, 5),
    (10_000, 30),
    (100_000, 30),
    (10_000, 300),
    (10_000, 1_000),
    (100_000, 100),
)


def public_rows(name: str) -> tuple[Any, Any]:
    """Return a set in file order, with a first column of ones unless it is the echo or Gaussian."""
    if name == "gaussian":
        return table(200_000, 300)[:2]
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "rows.yaml")
        config.write_text(
            f"algorithms: [ls]\ndata: {{generator: {name}{', intercept: true' * (name != 'echo')}}}"
        )
        blocks = list(load_experiment(config, Changes()).plan.points[0].source.blocks(0, 0))
    return np.concatenate([block.X for block in blocks]), np.concatenate([block.y for block in blocks])


def _ours(name: str, X: Any, y: Any, method: str = "fit", **params: Any) -> Any:
    return getattr(make_estimator(name, **params), method)(X, y).coef_


def _calls(X: Any, y: Any, sigma: float) -> dict[str, Callable[[], Any]]:
    intercept = bool((X[:, 0] == 1).all())
    bare = np.ascontiguousarray(X[:, intercept:])

    def adapter() -> Any:
        model = CensoredRegressor("corrected-ls", keep=0.1, fit_intercept=intercept).fit(bare, y)
        return np.append([model.intercept_] * intercept, model.coef_)

    return {
        _NORMAL: partial(normal_equations, X, y),
        "float32 normal equations, refined": partial(single_precision, X, y),
        "Ridge, cholesky": partial(ridge_cholesky, X, y),
        "corrected-ls, no keep": partial(_ours, "corrected-ls", X, y),
        "corrected-ls": partial(_ours, "corrected-ls", X, y, keep=0.1),
        "corrected-ls, adapter": adapter,
        "corrected-ls, one pass": partial(_ours, "corrected-ls", X, y, "partial_fit", keep=0.1),
        "weighted-ac-rls": partial(_ours, "weighted-ac-rls", X, y, keep=0.1),
        "ac-rls": partial(_ours, "ac-rls", X, y, keep=0.1, sigma=sigma),
    }


def real_tables(sets: Iterable[str], threads: Iterable[int]) -> None:
    """Print each method's speed as a multiple of the normal equations', with its excess in brackets."""
    warnings.filterwarnings("ignore", "(?i).*ill-conditioned")
    cells: dict[int, dict[str, list[str]]] = {count: {} for count in threads}
    for name in sets:
        X, y = public_rows(name)
        best = least_squares(X, y)
        calls = _calls(X, y, best.variance**0.5)
        gaps = {method: best.R @ (call() - best.theta) for method, call in calls.items()}
        for count, lines in cells.items():
            with threadpool_limits(count):
                seconds = interleaved_seconds(calls, budget=1.5)
            for method, gap in gaps.items():
                excess = gap @ gap / (best.rank * best.variance)
                cell = f"{seconds[_NORMAL] / seconds[method]:.2f} ({excess:.2g})"
                lines.setdefault(method, []).append(
                    f"{1e3 * seconds[method]:.3g} ms" if method == _NORMAL else cell
                )
    for count, lines in cells.items():
        print(f"### Real tables and Gaussian 200,000 x 300, keep 0.1, {count} thread{'s' * (count > 1)}\n")
        print_table(["Method", *sets], [[method, *line] for method, line in lines.items()])


def shapes() -> None:
    """Print the speed of corrected-ls with no keep, on Gaussian tables of many shapes."""
    ratios = []
    for shape in _SHAPES:
        X, y, _ = table(*shape)
        calls = {"ours": partial(_ours, "corrected-ls", X, y), _NORMAL: partial(normal_equations, X, y)}
        calls["ours"]()
        seconds = interleaved_seconds(calls, budget=1.0)
        ratios.append(f"{seconds[_NORMAL] / seconds['ours']:.2f}")
    print("### corrected-ls with no keep, as a multiple of the normal equations' speed\n")
    print_table([f"{rows:,} x {features:,}" for rows, features in _SHAPES], [ratios])


def outliers() -> None:
    """Print time and error at 200,000 x 300 when one row in twenty has a spike of 5 sigma."""
    X, clean, theta = table(200_000, 300)
    rng = np.random.default_rng(1)
    y = clean + 5 * rng.standard_normal(len(X)) * (rng.random(len(X)) < 0.05)
    robust = {"keep": 0.05, "tau_outlier": 1.345}
    calls = {
        "HuberRegressor": partial(huber_regressor, X, y),
        _NORMAL: partial(normal_equations, X, y),
        "corrected-ls": partial(_ours, "corrected-ls", X, y, **robust),
        "corrected-ls, one pass": partial(_ours, "corrected-ls", X, y, "partial_fit", **robust),
        "weighted-ac-rls": partial(_ours, "weighted-ac-rls", X, y, **robust),
    }
    least = np.sum((normal_equations(X, clean) - theta) ** 2)
    errors = {name: np.sum((call() - theta) ** 2) / least for name, call in calls.items()}
    seconds = interleaved_seconds(calls, budget=1.5)
    print("### Outliers at 200,000 x 300, keep 0.05\n")
    print_table(
        ["Method", "ms", "Times HuberRegressor's speed", "Error / LS on clean rows"],
        [
            [name, f"{1e3 * time:,.0f}", f"{seconds['HuberRegressor'] / time:.1f}", f"{errors[name]:.2f}"]
            for name, time in seconds.items()
        ],
    )
