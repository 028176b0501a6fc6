"""What a release stored must open, predict and continue. make_fixtures.py made each archive with its release."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import censorctl
from censorctl.cli import main

ARCHIVES = {path.stem: zipfile.ZipFile(path) for path in sorted(Path(__file__).parent.glob("*.zip"))}
EXPECTED = {release: json.loads(archive.read("expected.json")) for release, archive in ARCHIVES.items()}

# Fixtures whose labels hold one of these words continue to nearly the released fit, by another path, because
# the method has improved since. All others continue to the same fit, up to rounding.
IMPROVED_SINCE_764ECB7 = ("sm-nlms", "corrected-ls", "one_pass_corrected")
IMPROVED = {
    "764ecb7": IMPROVED_SINCE_764ECB7,
    "92e1f63": (*IMPROVED_SINCE_764ECB7, "forgetting", "corrected", "weighted", "refined"),
}

pytestmark = pytest.mark.filterwarnings(
    "ignore::censorctl.estimators.BudgetWarning", "ignore:.*are no estimates:RuntimeWarning"
)


def each(kind, stored_as="expected.json"):
    cases = [
        (release, label)
        for release, archive in ARCHIVES.items()
        for label in EXPECTED[release].get(kind, ())
        if stored_as.format(label) in archive.namelist()
    ]
    return pytest.mark.parametrize(("release", "label"), cases)


@pytest.fixture
def unpacked(release, tmp_path, monkeypatch):
    """Unpack the release's tables, models and results into the current folder."""
    names = [name for name in ARCHIVES[release].namelist() if not name.startswith(("pickles/", "states/"))]
    ARCHIVES[release].extractall(tmp_path, names)
    monkeypatch.chdir(tmp_path)


def rows_of(release, label):
    """Return X, y and how many of these rows the stored fit saw."""
    with np.load(io.BytesIO(ARCHIVES[release].read("rows.npz"))) as rows:
        X = np.hstack([rows["X"], rows["further_columns"]]) if "wide" in label else rows["X"]
        return X, rows["y"], EXPECTED[release]["pickles"][label].get("first", int(rows["first"]))


def command(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def at_centre(coefficients):
    """Move the intercept to the columns' means, where it is known as well as a slope is."""
    if "intercept" not in coefficients:
        return list(coefficients.values())
    intercept, *slopes = coefficients.values()
    return [intercept + 50 * coefficients["b"] - 3 * coefficients["c"], *slopes]


def assert_continues(release, label, found, released):
    if any(word in label for word in IMPROVED[release]):
        # A full fit to these rows has a standard error of 0.024, and one that remembers 100 rows of 0.07.
        np.testing.assert_allclose(found, released, atol=3 * (0.07 if "forgetting" in label else 0.024))
    else:
        np.testing.assert_allclose(found, released, rtol=1e-8)


def assert_as_released(release, label, model):
    (X, y, first), expected = rows_of(release, label), EXPECTED[release]["pickles"][label]
    np.testing.assert_allclose(model.predict(X[:5]), expected["predictions"], rtol=1e-12)
    if "separated" in expected:
        assert model.separated_columns_ == expected["separated"] != []
    if "continued" in expected:
        assert_continues(release, label, model.partial_fit(X[first:], y[first:]).coef_, expected["continued"])
        assert model.n_seen_ == len(X) + expected.get("earlier", 0)


@each("pickles")
def test_a_pickle_predicts_continues_and_refits(release, label):
    model = pickle.loads(ARCHIVES[release].read(f"pickles/{label}.pickle"))
    assert repr(model).startswith(type(model).__name__)
    assert_as_released(release, label, model)
    X, y, _ = rows_of(release, label)
    assert model.fit(X, y).n_seen_ == len(X)


@each("pickles", "states/{}.npz")
def test_a_state_predicts_and_continues(release, label):
    expected = EXPECTED[release]["pickles"][label]
    with np.load(io.BytesIO(ARCHIVES[release].read(f"states/{label}.npz"))) as state:
        model = censorctl.make_estimator(expected["name"], **expected["params"]).set_state(dict(state))
    assert_as_released(release, label, model)


@each("models")
def test_a_model_file_predicts_and_resumes(release, label, unpacked):
    expected = EXPECTED[release]["models"][label]
    predictions = command(f"predict models/{label}.json few.csv").split()[1:]
    np.testing.assert_allclose(np.array(predictions, dtype=float), expected["predictions"], rtol=1e-12)
    if "continued" in expected:
        resumed = json.loads(command(f"fit second.csv --resume models/{label}.json --json"))
        assert set(resumed) >= set(expected["json_keys"])
        assert list(resumed["coefficients"]) == list(expected["continued"])
        assert_continues(release, label, at_centre(resumed["coefficients"]), at_centre(expected["continued"]))


@each("fits")
def test_a_pickled_fit_result_prints_and_predicts(release, label, unpacked):
    fit, expected = pickle.loads(Path(f"fits/{label}.pickle").read_bytes()), EXPECTED[release]["fits"][label]
    assert fit.to_dict().items() >= expected["fields"].items()
    assert all(name in repr(fit) for name in fit.coefficients)
    np.testing.assert_allclose(fit.predict("few.csv"), expected["predictions"], rtol=1e-12)


@pytest.mark.parametrize("release", ["764ecb7"])
def test_a_pickled_experiment_result_is_that_of_its_folder(release, unpacked):
    pickled, loaded = pickle.loads(Path("experiment.pickle").read_bytes()), censorctl.load("results/small")
    assert pickled.summary.equals(loaded.summary)
    assert pickled.config == loaded.config
    assert pickled.plot().axes


@pytest.mark.parametrize("release", ARCHIVES)
def test_a_results_folder_is_drawn_and_judged_again(release, unpacked):
    def verdicts():
        claims = json.loads(Path("results/claims.json").read_text(encoding="utf-8"))["claims"]
        return [(claim["id"], claim["verdict"], claim["measured"]) for claim in claims]

    released = verdicts()
    Path("results/claims.json").unlink()
    command("plot results")
    assert verdicts() == released
    assert Path("results/small/figure.png").stat().st_size > 0


@pytest.mark.parametrize("release", ARCHIVES)
def test_a_stored_config_gives_its_summary_again(release, unpacked):
    command("run results/small/config.yaml --out again --jobs 1")
    again, released = (
        np.genfromtxt(f"{out}/small/summary.csv", delimiter=",", names=True, dtype=None)
        for out in ("again", "results")
    )
    assert again.dtype.names == released.dtype.names
    np.testing.assert_allclose(again["mean"], released["mean"], rtol=1e-9)
