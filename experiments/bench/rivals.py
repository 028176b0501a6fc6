"""Least squares against the fastest rival for each table: mostly zeros, ill conditioned, or plainly dense.

Every rival is given the table in its own format, and the conversion is not timed.
"""

import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from measure import interleaved_seconds, print_table
from peers import normal_equations
from real import public_rows
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

from censorctl import make_estimator
from censorctl.sklearn import CensoredRegressor

_NORMAL, _OURS = "dense normal equations", "corrected-ls"
_LEVELS = (
    16,
    3,
    100,
    12,
    24,
    7,
    12,
    5,
)  # Those of a table of flights: carrier, origin, destination, month...
_MOSTLY_ZEROS = 0.25

_Calls = dict[str, Callable[[], Any]]


def _indicators(rows: int = 330_000) -> tuple[Any, Any]:
    """Return ones and the indicators of eight categories, whose levels follow Zipf's law."""
    rng, X = np.random.default_rng(0), np.zeros((rows, 1 + sum(_LEVELS)))
    X[:, 0] = 1
    for first, levels in zip(np.cumsum((1, *_LEVELS)), _LEVELS, strict=False):
        chances = 1 / np.arange(1, levels + 1)
        X[np.arange(rows), first + rng.choice(levels, rows, p=chances / chances.sum())] = 1
    return X, X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(rows)


def _polynomial(name: str, degree: int, standardised: bool = True) -> tuple[Any, Any]:
    """Return the first 500 monomials of a public set's columns, up to this degree."""
    X, y = public_rows(name)
    columns = X[:, 1:].T.copy()
    if standardised:
        columns = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
    terms = list(combinations_with_replacement([X[:, 0], *columns], degree))[:500]
    return np.column_stack([np.prod(term, axis=0) for term in terms]), y


TABLES: dict[str, Callable[[], tuple[Any, Any]]] = {
    "wifi": partial(public_rows, "wifi"),
    "blog": partial(public_rows, "blog"),
    "indicators": _indicators,
    "protein-cubic": partial(_polynomial, "protein", 3),
    "protein-cubic-raw": partial(_polynomial, "protein", 3, standardised=False),
    "protein-quartic": partial(_polynomial, "protein", 4),
    "bike-cubic": partial(_polynomial, "bike", 3),
    "bike-cubic-raw": partial(_polynomial, "bike", 3, standardised=False),
    "air-quartic": partial(_polynomial, "air", 4),
    "wine-cubic": partial(_polynomial, "wine", 3),
    "wine-cubic-raw": partial(_polynomial, "wine", 3, standardised=False),
    **{name: partial(public_rows, name) for name in ("fashion", "echo", "protein")},
}


def _solved(gram: Callable[[], Any], A: Any, y: Any) -> Any:
    """Solve as `normal_equations` does. Sums taken one row at a time round more, and need a larger lift."""
    G = gram()
    G[np.diag_indices(len(G))] = np.where(G.diagonal() > 0, G.diagonal() * (1 + 1e-11), 1)
    return cho_solve(cho_factor(G, overwrite_a=True, check_finite=False), A.T @ y, check_finite=False)


def _direct_rivals(A: Any, y: Any) -> _Calls:
    calls: _Calls = {"SciPy's A'A": partial(_solved, lambda: (A.T @ A).toarray(), A, y)}
    if find_spec("tabmat"):
        import tabmat

        by_column, ones = sparse.csc_matrix(A), np.ones(len(y))
        for name, build in {"sparse": tabmat.SparseMatrix, "split": tabmat.from_csc}.items():
            calls[f"tabmat, {name}"] = partial(_solved, partial(build(by_column).sandwich, ones), A, y)
    return calls


def _iterative_rivals(A: Any, y: Any) -> _Calls:
    from sklearn.linear_model import LinearRegression, Ridge

    models = {
        "LinearRegression (LSQR)": LinearRegression(fit_intercept=False),
        "Ridge (sparse_cg)": Ridge(alpha=1e-6, solver="sparse_cg", fit_intercept=False),
    }
    return {name: lambda model=model: model.fit(A, y).coef_ for name, model in models.items()}


def _ours(X: Any, A: Any, y: Any) -> _Calls:
    def fit(rows: Any, name: str = _OURS, **params: Any) -> Any:
        return make_estimator(name, **params).fit(rows, y).coef_

    def adapter() -> Any:
        model = CensoredRegressor().fit(without_ones, y)
        return np.append(model.intercept_, model.coef_)

    calls: _Calls = {_OURS: partial(fit, X), f"{_OURS}, keep 0.1": partial(fit, X, keep=0.1)}
    if A is None:
        return calls
    without_ones = A[:, 1:]
    return calls | {
        f"{_OURS}, CSR": partial(fit, A),
        "ls, CSR": partial(fit, A, "ls"),
        "adapter, CSR": adapter,
    }


def rivals(names: Iterable[str], threads: Iterable[int]) -> None:
    """Print every method's time and excess for each table, and then ours beside the fastest rival."""
    warnings.filterwarnings("ignore", module="sklearn")
    summaries: dict[int, list[list[str]]] = {count: [] for count in threads}
    for name in names:
        X, y = TABLES[name]()
        nonzero = np.count_nonzero(X) / X.size
        A = sparse.csr_array(X) if nonzero < _MOSTLY_ZEROS else None
        ours = _ours(X, A, y)
        calls = (
            {_NORMAL: partial(normal_equations, X, y)} | ({} if A is None else _direct_rivals(A, y)) | ours
        )
        solutions, once = {method: call() for method, call in calls.items()}, {}
        with threadpool_limits(1):
            exact = make_estimator("ls").fit(X, y).coef_
            for method, call in ({} if A is None else _iterative_rivals(A, y)).items():
                start = time.perf_counter()  # These take seconds, so they are timed once.
                solutions[method], once[method] = call(), time.perf_counter() - start
        unit = np.count_nonzero(exact) * np.mean((y - X @ exact) ** 2)
        lines = {
            method: [f"{np.sum((X @ (coef - exact)) ** 2) / unit:.1g}"] for method, coef in solutions.items()
        }
        for count, summary in summaries.items():
            with threadpool_limits(count):
                seconds = interleaved_seconds(calls, budget=0.3) | once
            for method, line in lines.items():
                line.append(f"{1e3 * seconds[method]:,.1f}")
            best = min(seconds.keys() - ours.keys(), key=seconds.__getitem__)
            cells = [
                f"{seconds[_NORMAL] / seconds[way]:.2f} ({seconds[best] / seconds[way]:.2f})" for way in ours
            ]
            summary.append([name, best, *cells, *[""] * (5 - len(cells))])
        print(f"### {name}: {len(X):,} x {X.shape[1]}, {nonzero:.0%} nonzero\n")
        header = ["Method", "Excess", *(f"ms, {count} thread{'s' * (count > 1)}" for count in summaries)]
        print_table(header, [[method, *line] for method, line in lines.items()])
    for count, summary in summaries.items():
        print(
            f"### Speed over the normal equations' (the fastest rival's), {count} thread{'s' * (count > 1)}\n"
        )
        print_table(["Table", "Fastest rival", _OURS, "keep 0.1", "CSR", "ls, CSR", "adapter, CSR"], summary)
