import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from censorctl import FitWarning, fit
from censorctl.cli import main


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300))
    columns = {"x": x, "g": rng.choice(["a", "b"], 300), "w": rng.uniform(1, 2, 300)}
    made = pl.DataFrame(columns | {"y": np.maximum(1 + 2 * x + noise, 0)})
    made.write_csv("t.csv")
    return made


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ({}, ""),
        ({"left": 0, "weights": "w", "se": "hc1"}, "--left 0 --weights w --se hc1"),
        ({"features": ["x", "g"], "intercept": False}, "--features x,g --no-intercept"),
        ({"exclude": "w", "na": 0, "skip_lines": [2, "5-7"]}, "--exclude w --na 0 --skip-lines 2,5-7"),
        ({"algorithm": "rls", "params": {"ridge": np.float32(2)}}, "--algorithm rls --param ridge=2"),
    ],
)
def test_a_path_gives_what_the_command_prints(frame, arguments, options):
    printed = json.loads(CliRunner().invoke(main, f"fit t.csv --target y {options} --json".split()).stdout)
    result = fit("t.csv", target="y", **arguments).to_dict()
    assert result | {"notices": []} == printed | {"notices": []}


@pytest.mark.parametrize(
    "convert", [pl.DataFrame, lambda frame: pd.DataFrame(frame.to_dict(as_series=False))]
)
def test_a_frame_is_fitted_and_predicted_by_name(frame, convert):
    result = fit(convert(frame), target="y", features=["x", "g"], out="m.json")
    X = np.column_stack([np.ones(300), frame["x"], frame["g"] == "b"])
    expected = np.linalg.lstsq(X, frame["y"].to_numpy())[0]
    assert_allclose(list(result.coefficients.values()), expected)
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(convert(frame.select("g", "x"))), X @ expected)
    with pytest.warns(FitWarning, match="already read"):
        assert fit(convert(frame), resume="m.json").rows_read == 600
    assert "g=b" in str(result)


def test_mroz_matches_stata(shared_data):
    frame = pd.read_csv(shared_data("censored/mroz.csv"))
    features = ["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]
    result = fit(frame, target="hours", features=features, left=0)
    assert (round(result.coefficients["educ"], 5), round(result.sigma, 3)) == (80.64561, 1122.022)
    assert round(result.standard_errors["educ"], 4) == 21.5832
    assert round(result.predict(frame, observed=True).mean(), 4) == 721.4201


def test_messages_speak_python(frame):
    with pytest.warns(FitWarning, match=r"^left=-1\.0 cuts off no row.*give left=0\.0\.$"):
        result = fit(frame, target="y", left=-1)
    assert "--" not in " ".join(result.notices + result.warnings)
    with pytest.raises(ValueError, match="such as algorithm='ac-rls'"):
        fit(frame, target="y", tau=1)
    with pytest.raises(ValueError, match="`se` takes 'classical' or 'hc1'"):
        fit(frame, target="y", se="HC3")
    with pytest.raises(TypeError, match="'weight'"):
        fit(frame, target="y", weight="w")
    with pytest.raises(TypeError, match="name of one column"):
        fit(frame, target="y", weights=np.ones(300))
