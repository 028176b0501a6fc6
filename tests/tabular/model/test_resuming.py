from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from censorctl.estimators import estimator_class, estimator_names, parameter_names


def options_for(name):
    known = parameter_names(estimator_class(name))
    return f"--algorithm {name}" + " --keep 0.2" * ("keep" in known) + " --sigma 2" * ("sigma" in known)


STREAMING = [options_for(name) for name in estimator_names() if hasattr(estimator_class(name), "partial_fit")]


@pytest.mark.parametrize("options", ["", "--no-intercept", "--keep 0.1", *STREAMING])
def test_resuming_gives_one_run_over_both_files(fit, table, options):
    whole = fit(f"t.csv --target y {options}")
    fit(f"first.csv --target y {options} --out m.json")
    for repeated in ("", f"--target Y {options}"):
        resumed = fit(f"second.csv --resume m.json {repeated}")
        assert_allclose(resumed["coef"], whole["coef"], rtol=1e-8)
        for key in ("sigma", "r_squared", "standard_errors", "rows_read", "rows_kept"):
            assert resumed[key] == pytest.approx(whole[key])
        assert "differs" not in " ".join(resumed["notices"])


def test_a_model_can_be_updated_in_place_from_rows_without_a_header(fit, table):
    header, *lines = Path("t.csv").read_text().splitlines(keepends=True)
    fit("- --target y --na -1 --out m.json", stdin=header + "".join(lines[:3]))
    fit("- --resume m.json --out m.json", stdin="".join(lines[3:50]) + "1,2,3,-1.0\n")
    resumed = fit("- --resume m.json --out m.json", stdin="".join(lines[50:]))
    assert_allclose(resumed["coef"], np.linalg.lstsq(*table)[0], rtol=1e-8)
    assert (resumed["rows_read"], resumed["rows_skipped"]) == (6001, 1)


@pytest.fixture
def new_categories(save):
    rng = np.random.default_rng(0)
    g, h = (
        np.append(rng.choice(list(old), 900), rng.choice(list(new), 900))
        for old, new in [("mn", "amz"), ("uv", "tu")]
    )
    x, noise = rng.normal(size=(2, 1800))
    for file, rows in {"t.csv": slice(None), "first.csv": slice(900), "second.csv": slice(900, None)}.items():
        save(file, rows, g=g, x=x, h=h, y=x + 2 * (g == "a") - (h == "u") + noise)
    return "--target y --features g,x,h"


@pytest.mark.parametrize("intercept", ["", "--no-intercept"])
def test_least_squares_takes_new_categories_exactly(fit, new_categories, intercept):
    whole = fit(f"t.csv {new_categories} {intercept}")
    fit(f"first.csv {new_categories} {intercept} --out m.json")
    resumed = fit("second.csv --resume m.json")
    for key in ("coefficients", "standard_errors", "sigma"):
        assert resumed[key] == pytest.approx(whole[key])


def test_other_methods_say_what_new_categories_do(fit, run, new_categories):
    fit(f"first.csv {new_categories} --keep 0.2 --out m.json")
    resumed = fit("second.csv --resume m.json")
    assert "differs somewhat from one run" in " ".join(resumed["notices"])
    assert resumed["sigma"] == pytest.approx(fit(f"t.csv {new_categories}")["sigma"], rel=1e-3)
    fit(f"first.csv {new_categories} --algorithm rls --out m.json")
    assert "new categories" in run("fit second.csv --resume m.json", status=2).stderr


def test_an_estimated_sigma_is_said_to_make_a_difference(fit, table):
    fit("first.csv --target y --algorithm ac-rls --keep 0.2 --out m.json")
    assert "estimated from the first alone" in " ".join(fit("second.csv --resume m.json")["notices"])


@pytest.mark.parametrize(
    "option",
    [
        "--target a",
        "--features a,b",
        "--exclude c",
        "--no-intercept",
        "--keep 0.5",
        "--algorithm rls",
        "--left 0",
    ],
)
def test_an_option_that_contradicts_the_model_is_refused(fit, run, table, option):
    fit("first.csv --target y --out m.json")
    assert "different setting" in run(f"fit second.csv --resume m.json {option}", status=2).stderr


@pytest.mark.parametrize("options", ["--left 800", "--algorithm uniform-ls --keep 0.5"])
def test_batch_models_cannot_be_resumed(fit, run, table, options):
    fit(f"first.csv --target y {options} --out m.json")
    assert "cannot be resumed" in run("fit second.csv --resume m.json", status=2).stderr


def test_rows_that_the_model_has_read_are_a_warning(fit, new_categories):
    fit(f"first.csv {new_categories} --out m.json")
    assert fit("second.csv --resume m.json --out m.json")["warnings"] == []
    pl.read_csv("second.csv").write_parquet("renamed.parquet")
    for source in (
        "first.csv",
        "renamed.parquet",
        "t.csv",
        "first.csv second.csv",
    ):  # t.csv is first.csv, grown.
        (warning,) = fit(f"{source} --resume m.json")["warnings"]
        assert all(name in warning for name in ["already read", *source.split()])
    assert "standard input" in fit("- --resume m.json", stdin=Path("first.csv").read_text())["warnings"][0]
    pl.read_csv("second.csv").with_columns(pl.col("y") + 1).write_csv("second.csv")
    assert fit("second.csv --resume m.json")["warnings"] == []
