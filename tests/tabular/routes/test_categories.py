"""A fit from category codes gives what the same fit gives with the indicators written out as numbers."""

import warnings
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import censorctl
from censorctl.tabular.rows.coded import CodedRows

ROWS = 3000


def quietly(frame, target="y", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censorctl.FitWarning)
        return censorctl.fit(frame, target, **options)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    g, h, (x, noise) = rng.integers(12, size=ROWS), rng.integers(4, size=ROWS), rng.normal(size=(2, ROWS))
    first = np.arange(ROWS) == 0
    columns = {
        "x": x,
        "g": g,
        "h": h,
        "region": g // 4,
        "almost": np.where(first, 7, g // 4),
        "of_g": np.sqrt(g + 0.1),
    }
    columns |= {
        "rare": np.where(first, 0, 1 + h),
        "near": x + 1e-5 * rng.normal(size=ROWS),
        "year": 2e6 + x**2,
    }
    columns |= {"w": rng.lognormal(size=ROWS), "firm": rng.integers(60, size=ROWS)}
    y = x + np.sin(g) + h + np.where(first, 5, noise)
    return pl.DataFrame(columns | {"y": y, "perfect": 0.1 * x + np.sin(g) + h / 3})


CATEGORIES = "g", "h", "region", "almost", "rare"
MODELS = [
    ["g"],
    ["x", "g", "h"],
    ["g", "near", "x", "year", "h"],  # Nearly collinear numbers.
    ["region", "x", "g"],  # Nested categories.
    ["g", "of_g", "x"],  # A number that a category explains,
    ["of_g", "g", "h"],  # and the other way round.
    ["x", "almost", "g"],  # Nested but for one row.
    ["rare", "x", "g"],  # A reference level of one row.
]


def written_out(frame, features, intercept):
    columns, dropped = {}, int(intercept)
    for name in features:
        if name in CATEGORIES:
            for level in sorted(map(str, frame[name].unique()))[dropped:]:
                columns[f"{name}={level}"] = (frame[name] == int(level)).cast(pl.Float64)
            dropped = 1
        else:
            columns[name] = frame[name]
    return frame.with_columns(**columns), list(columns)


@pytest.mark.parametrize("features", MODELS, ids="+".join)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intercept": False, "se": "hc1"},
        {"weights": "w", "cluster": "firm"},
        {"left": 1, "weights": "w", "se": "hc1"},
    ],
    ids=lambda options: "+".join(options),
)
def test_codes_give_the_fit_of_written_out_indicators(frame, monkeypatch, features, options):
    wide, names = written_out(frame, features, options.get("intercept", True))
    expected = quietly(wide, features=names, **options)
    monkeypatch.setattr(CodedRows, "expanded", lambda _: pytest.fail("the indicators were expanded"))
    found = quietly(frame, features=features, categorical=[f for f in features if f in CATEGORIES], **options)
    assert (found.collinear, found.sigma) == (expected.collinear, pytest.approx(expected.sigma, rel=1e-10))
    errors = np.sqrt(np.nan_to_num(expected.covariance.diagonal(), nan=1))
    # Both round the nearly collinear pair, and the intercept far from the year, by more than the others.
    digits = 1e-6 if "near" in features else 1e-9
    gaps = np.subtract(*(list(each.coefficients.values()) for each in (found, expected)))
    assert_allclose(gaps / errors, 0, atol=digits)
    assert_allclose(*(each.covariance / errors / errors[:, None] for each in (found, expected)), atol=digits)


def test_nine_digits_against_exact_arithmetic_on_a_polynomial_with_levels():
    i = np.arange(400)
    t, g = 1950 + i % 41, i * i % 7
    y = (t - 1970) ** 2 // 3 + 11 * g + i * 7919 % 101
    X = np.column_stack([i * 0 + 1, t, t**2, t**3, *(g == level for level in (1, 2, 4))]).astype(object)
    rows = [
        [Fraction(int(value)) for value in row] for row in np.column_stack([X.T @ X, X.T @ y.astype(object)])
    ]
    for j in range(len(rows)):  # Gauss-Jordan elimination.
        rows = [
            row if k == j else [a - row[j] / rows[j][j] * b for a, b in zip(row, rows[j], strict=True)]
            for k, row in enumerate(rows)
        ]
    found = quietly(pl.DataFrame({"t": t, "t2": t**2, "t3": t**3, "g": g, "y": y}), categorical=["g"])
    assert_allclose(
        list(found.coefficients.values()), [float(row[-1] / row[j]) for j, row in enumerate(rows)], 1e-9
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_perfect_fit_has_sigma_0(frame, weights):
    assert quietly(frame, "perfect", features=["x"], categorical=["g", "h"], weights=weights).sigma == 0


def test_levels_that_only_a_tiny_weight_tells_apart_are_still_estimated(frame):
    tiny = frame.with_columns(
        w=np.where(np.arange(ROWS) == 0, 1e-12, 1), almost=np.where(np.arange(ROWS) == 0, 3, frame["h"])
    )
    tiny = tiny.with_columns(h=np.where(np.arange(ROWS) == 0, 0, frame["h"]))
    wide, names = written_out(tiny, ["h", "almost"], True)
    found = quietly(tiny, features=[], categorical=["h", "almost"], weights="w")
    assert found.coefficients == pytest.approx(
        quietly(wide, features=names, weights="w").coefficients, rel=1e-4
    )
