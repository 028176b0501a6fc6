import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose


def certified(path):
    """Return NIST's estimates, their standard deviations, sigma and R squared."""
    text = path.read_text()
    estimates, deviations = np.array(re.findall(r"^ +B\d +(\S+) +(\S+)\s*$", text, re.MULTILINE), float).T
    sigma, r_squared = (re.search(rf"{label} +([\d.]+)", text)[1] for label in ("Deviation", "R-Squared"))
    return estimates, deviations, float(sigma), float(r_squared)


@pytest.mark.parametrize("as_csv", [False, True])
@pytest.mark.parametrize("name", ["Norris", "NoInt1", "Longley"])
def test_nine_digits_on_nist(fit, save, shared_data, name, as_csv):
    path = file = shared_data(f"nist/{name}.dat")
    if as_csv:
        y, *columns = np.loadtxt(path, skiprows=60).T
        save(file := "t.csv", **{f"x{j}": x for j, x in enumerate(columns)}, y=y)
    result = fit("{} --target y" + " --no-intercept" * (name == "NoInt1"), file)
    found = result["coef"], list(result["standard_errors"].values()), result["sigma"], result["r_squared"]
    for value, expected in zip(found, certified(path), strict=True):
        assert_allclose(value, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["Wampler1", "Wampler3"])
def test_wampler_is_within_a_digit_of_lstsq(fit, save, shared_data, name):
    path = shared_data(f"nist/{name}.dat")
    y, x = np.loadtxt(path, skiprows=60).T
    save("t.csv", x=x, **{f"x{k}": x**k for k in range(2, 6)}, y=y)
    result, reference = fit("t.csv --target y"), np.linalg.lstsq(x[:, None] ** np.arange(6), y)[0]
    assert np.abs(result["coef"] - 1).max() <= 10 * np.abs(reference - 1).max()
    assert result["sigma"] == pytest.approx(certified(path)[2], rel=1e-9)


def test_the_textbook_formulas(fit, table):
    X, y = table
    coef, (residual,), _, _ = np.linalg.lstsq(X, y)
    sigma = np.sqrt(residual / (6000 - 4))
    result = fit("t.csv --target y")
    assert list(result["coefficients"]) == ["intercept", "a", "b", "c"]
    assert_allclose(result["coef"], coef, rtol=1e-8)
    errors = sigma * np.linalg.norm(np.linalg.pinv(X), axis=1)
    assert_allclose(list(result["standard_errors"].values()), errors, rtol=1e-8)
    assert_allclose([result["sigma"], result["r_squared"]], [sigma, 1 - residual / (6000 * y.var())])
    assert [result[f"rows_{kind}"] for kind in ("read", "skipped", "kept")] == [6000, 0, 6000]


@pytest.mark.parametrize("gap", [1, 3e-2, 1e-2, 1e-5])
def test_a_long_table_keeps_its_digits_however_alike_its_columns(fit, gap):
    # Whole numbers, and residuals that are orthogonal to every column, make the exact answer known.
    a, b, noise = np.random.default_rng(0).integers(-(10**6), 10**6, size=(3, 10_000))
    X = np.tile(np.column_stack([a, a + np.round(gap * b)]), (2, 1))
    np.save("t.npy", np.column_stack([X, 5e5 + X @ [3, -2] + np.append(noise, -noise)]))
    assert_allclose(fit("t.npy --target 3")["coef"], [5e5, 3, -2], rtol=1e-11 if gap > 1e-3 else 1e-6)


def test_the_printed_result(run):
    result = run("fit - --target y", stdin="x,note,y\n0,a,1\n1,b,2\n2,c,5\n3,d,6\n,e,7\n")
    # With 2 degrees of freedom t is 4.303 at 97.5%, and p is 1 - t / sqrt(2 + t^2).
    assert result.stdout.splitlines()[2:] == [
        "           coefficient  std. error     t       p  95% from      to",
        "intercept          0.8      0.5292  1.51  0.2697  -1.4767   3.0767",
        "x                  1.8      0.2828  6.36  0.0238   0.58303  3.017",
        "",
        "sigma           0.632456",
        "R^2             0.952941",
        "rows            5 read, 1 skipped, 4 kept",
    ]
    assert "Left out 'note'" in result.stderr


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_real_pipe_gives_the_files_result(run, table, pack):
    command = [sys.executable, "-m", "censorctl", "fit", "-", "--target", "y"]
    piped = subprocess.run(command, input=pack(Path("t.csv").read_bytes()), capture_output=True, check=True)
    assert piped.stdout.decode() == run("fit t.csv --target y").stdout
    assert piped.stderr == b""


def test_a_standard_error_whose_square_underflows(fit, save):
    x, y = np.array([0, 1, 2, 3]), np.array([1, 2, 5, 6])
    save("t.csv", x=x * 1e140, y=y * 1e-140)
    assert fit("t.csv --target y")["standard_errors"]["x"] * 1e280 == pytest.approx(np.sqrt(0.08))


def test_a_column_far_from_zero_keeps_its_digits(fit, save):
    steps = np.arange(500.0)
    save("t.csv", t=1.7e9 + steps, y=7 + 0.25 * steps)
    assert_allclose(fit("t.csv --target y")["coef"], [7 - 0.25 * 1.7e9, 0.25], rtol=1e-14)


@pytest.mark.parametrize(
    "options", ["", "--keep 0.2", "--algorithm uniform-ls --keep 0.5", "--algorithm sa-mle", "--left 0"]
)
@pytest.mark.parametrize("origin", [0, 1e6])
def test_collinear_and_constant_columns_are_named(fit, save, options, origin):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 900)).round(2)
    save("t.csv", a=a + origin, same=[0.1] * 900, b=b, both=(a + origin + b).round(2), y=a + noise)
    result = fit(f"t.csv --target y {options}")
    assert (result["constant"], result["collinear"]) == (["same"], ["both"])
    assert result["coefficients"]["same"] == result["coefficients"]["both"] == 0
    assert "'both' is collinear with 'a', 'b'" in " ".join(result["warnings"])
    assert result["coefficients"]["a"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("options", ["", "--keep 0.1", "--algorithm ac-rls --keep 0.1"])
def test_a_perfect_fit(fit, shared_data, options):
    result = fit(f"{{}} --target cnt --features casual,registered {options}", shared_data("tall/hour.csv"))
    assert_allclose(result["coef"], [0, 1, 1], atol=1e-8)
    assert result["sigma"] == pytest.approx(0, abs=1e-8)
    assert result["r_squared"] == pytest.approx(1)


@pytest.mark.parametrize("options", ["", "--keep 0.1", "--algorithm rls"])
def test_what_the_rows_leave_undefined_is_null(fit, options):
    result = fit(f"- --target y {options}", stdin="x,y\n1,3\n2,5\n")
    assert_allclose(result["coef"], [1, 2])
    assert (result["sigma"], result["standard_errors"]) == (None, None)
    result = fit(f"- --target y {options}", stdin="x,y\n1,3\n2,3\n4,3\n")
    assert (result["coef"].tolist(), result["sigma"], result["r_squared"]) == ([3, 0], 0, None)


def test_a_late_category_and_a_column_called_intercept(fit, save):
    group, x = np.array(["b"] * 99_998 + ["a"] * 2), np.arange(100_000) % 7
    save("t.csv", group=group, intercept=x, y=1 + 2 * x + 5 * (group == "b"))
    result = fit("t.csv --target y --features group,intercept")
    assert result["coefficients"] == pytest.approx({"intercept": 1, "group=b": 5, "intercept (2)": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("t.csv", "--target"),
        ("absent.csv --target y", "cannot read absent.csv"),
        ("t.csv --target z", "no column 'z'"),
        ("t.csv --target y --keep 0", "keep must be"),
        ("t.csv --target y --keep nan", "keep must be"),
        ("t.csv --target y --tau 1", "--algorithm"),
        ("t.csv --target y --algorithm acrls", "Did you mean 'ac-rls'"),
        ("t.csv --target y --algorithm ac-rls", "--keep or --tau"),
        ("t.csv --target y --algorithm ls --keep 0.1", "no parameter 'keep'"),
        ("t.csv --target y --algorithm rls --param ridge", "KEY=VALUE"),
        ("t.csv --target y --algorithm rls --param ridge=much", "ridge must be"),
        ("t.csv --target y --algorithm rls --param name=1", "no parameter 'name'"),
        ("t.csv --target y --algorithm sa-mle --keep 0.5 --param warmup=2", "warmup must be"),
        ("t.csv --target y --algorithm sa-mle --keep 0.5 --param warmup=1000000000000000", "memory"),
        ("t.csv --target y --exclude a,b,c --no-intercept", "no column of numbers"),
        ("t.csv --target y --skip-lines 0", "--skip-lines takes"),
    ],
)
def test_bad_requests_exit_2_and_print_no_result(run, table, options, message):
    result = run(f"fit {options} --json", status=2)
    assert message in result.stderr
    assert result.stdout == ""
