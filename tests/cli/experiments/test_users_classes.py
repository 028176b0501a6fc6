import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from censorctl.experiment.measure import trial as scoring

pytestmark = pytest.mark.usefixtures("no_figures")

EXAMPLE = Path(__file__).parents[3] / "examples" / "my_estimator.yaml"


def write(folder, body, extra="", **files):
    """Write a config whose one algorithm is the class `Mine` with this body."""
    Path(folder).mkdir(exist_ok=True)
    for name, source in {"mine": f"import numpy as np\nclass Mine:\n {body}\n", **files}.items():
        Path(folder, f"{name}.py").write_text(source)
    config = Path(folder, f"{folder}.yaml")
    config.write_text(
        f"runs: 2\ndata: {{rows: 100, features: 2, sigma: 3}}\nalgorithms: ['mine:Mine']\n{extra}"
    )
    return str(config)


def test_the_shipped_example_runs_in_parallel_from_any_folder(cli):
    cli("run", str(EXAMPLE), "--runs", "4", "--jobs", "2")
    cli("run", "results/my_estimator/config.yaml", "--out", "again")
    assert cli.summary("again/my_estimator") == cli.summary("results/my_estimator")
    assert {"series": "largest rows", "kept": "0.02"}.items() <= cli.rows("results/my_estimator")[0].items()


def test_modules_of_one_name_do_not_mix_and_an_edited_helper_is_noticed(cli):
    body = "def partial_fit(self, X, y): import helper; self.coef_, self.n_kept_ = [0, 0], helper.KEPT"
    configs = [write(name, body, helper=f"KEPT = {kept}") for name, kept in (("a", 1), ("b", 2))]
    cli("run", *configs, "--jobs", "2")
    assert [cli.rows(f"results/{name}")[-1]["kept"] for name in "ab"] == ["0.01", "0.02"]
    Path("a/helper.py").write_text("KEPT = 3")
    cli("run", *configs)
    assert [cli.rows(f"results/{name}")[-1]["kept"] for name in "ab"] == ["0.03", "0.02"]


def test_a_class_in_a_package_of_the_current_folder_brings_its_relative_imports(cli):
    Path("lab/methods").mkdir(parents=True)
    Path("lab/methods/__init__.py").write_text("from .zero import Zero")
    Path("lab/sizes.py").write_text("KEPT = 50")
    Path("lab/methods/zero.py").write_text(
        "from .. import sizes\nclass Zero:\n def fit(self, X, y): self.coef_, self.n_kept_ = [0] * 4, sizes.KEPT"
    )
    arguments = (
        "run",
        "acrls_sweep",
        "--set",
        "algorithms=[lab.methods:Zero, ac-rls]",
        "--set",
        "features=4",
    )
    cli(*arguments, "--runs", "1")
    assert cli.rows("results/acrls_sweep")[0]["kept"] == "0.005"
    Path("lab/sizes.py").write_text("KEPT = 60")
    cli(*arguments, "--runs", "1")
    assert cli.rows("results/acrls_sweep")[0]["kept"] == "0.006"


def test_the_constructor_gets_what_it_names(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "spy", spy := types.SimpleNamespace(calls=[], __file__=None))
    body = "def __init__(self, sigma, tau, seed): import spy; spy.calls.append((sigma, tau, seed))\n"
    cli("run", write("a", body + " def fit(self, X, y): self.coef_ = np.zeros(2)", "sweep: {keep: [0.05]}"))
    (sigma, tau, first), (_, _, second) = spy.calls[-2:]
    assert (sigma, tau) == (3, pytest.approx(stats.norm.isf(0.025)))
    assert first != second
    assert cli.rows("results/a")[0]["mean"] == "1.0"  # The relative error of a zero estimate.


def test_a_class_cannot_spoil_the_rows_of_the_others(cli):
    config = write("a", "def fit(self, X, y): X[:] = 0; self.coef_ = np.zeros(2)")
    cli("run", config, "--set", "algorithms=['mine:Mine', {name: ls, refit: true}]")
    cli("run", config, "--set", "algorithms={name: ls, refit: true}", "--out", "alone")
    assert [row for row in cli.rows("results/a") if row["series"] == "ls"] == cli.rows("alone/a")


def test_a_slow_first_call_is_kept_out_of_the_timings(cli, monkeypatch):
    clock = types.SimpleNamespace(now=0.0, perf_counter=lambda: clock.now, __file__=None)
    monkeypatch.setattr(scoring, "time", clock)
    monkeypatch.setitem(sys.modules, "clock", clock)
    body = "def fit(self, X, y): import clock; clock.now += 2 if clock.now else 100; self.coef_ = np.zeros(2)"
    cli("run", write("a", body, "metric: seconds\nsweep: {rows: [50, 100]}"))
    assert [row["mean"] for row in cli.rows("results/a")] == ["2.0", "2.0"]
    assert np.load("results/a/runs.npz")["seconds"].max() == 2


@pytest.mark.parametrize(
    ("body", "code", "message"),
    [
        ("def fit(self X", 2, "SyntaxError"),
        ("pass", 2, "neither a fit nor a partial_fit"),
        ("def __init__(self, width): pass\n def fit(self, X, y): pass", 2, "width"),
        ("def fit(self, X, y): 1 / 0", 1, "ZeroDivisionError: division by zero (mine.py, line 3)"),
        ("def fit(self, X, y): pass", 1, "no coef_"),
        ("def fit(self, X, y): self.coef_ = np.zeros(3)", 1, "shape (3,)"),
        ("def fit(self, X, y): self.coef_ = [np.nan, 0]", 1, "diverged"),
    ],
)
def test_a_faulty_class_is_reported_in_words(cli, body, code, message):
    assert message in cli("run", write("a", body), code=code).stderr
    assert not list(Path().glob("results/**/*.npz"))


def test_a_class_that_kills_its_worker_fails_alone(cli):
    config = write("a", "def fit(self, X, y): import os; os._exit(9)")
    assert "a: a worker process died" in cli("run", config, "small.yaml", "--jobs", "2", code=1).stderr
    assert len(cli.rows()) == 6


def test_an_estimators_warning_is_shown_once_and_again_from_the_store(cli):
    config = write("a", "def fit(self, X, y): import warnings; warnings.warn('costly'); self.coef_ = [0, 0]")
    assert [cli("run", config).stderr.count("costly") for _ in range(2)] == [1, 1]
