"""The example of a class that predicts and has no coefficients."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import censorctl

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_dictionary_grows_only_on_uncensored_rows():
    model = runpy.run_path(str(EXAMPLES / "kernel_filter.py"))["CensoredKernelLMS"](0.1, 2, 0.5, 1.0)
    # The first row leaves a kernel of weight 1 at 0, which predicts exp(-1/2) = 0.61 at 1 and exp(-2) at 2.
    model.partial_fit(np.array([[0.0], [1.0], [2.0]]), np.array([2.0, 0.5, 1.0]))
    assert model.centres.tolist() == [[0], [2]]
    assert model.predict(np.array([[2.0]]))[0] == pytest.approx((1 + np.exp(-2)) / 2)


@pytest.mark.filterwarnings("ignore:.*edge of its list")
def test_censoring_beats_a_uniform_dictionary_of_the_same_size_and_both_beat_a_line(tmp_path):
    config = yaml.safe_load((EXAMPLES / "kernel_filter.yaml").read_text())
    for entry in config["algorithms"][:2]:
        entry["tune"] = {"step": [0.5, 1], "width": [1.1, 1.5]}
    config |= {"module_folder": str(EXAMPLES), "sweep": {"tau": [3]}, "runs": 6}
    result = censorctl.run(config, out=tmp_path, jobs=1)
    censored, uniform, linear = (np.log(result.values(one["label"])[:, 0]) for one in config["algorithms"])
    for better, worse in ((censored, uniform), (uniform, linear)):
        assert np.mean(worse - better) > 4 * stats.sem(worse - better)
    kept = result.summary["kept"]
    assert kept[0] < 0.2
    assert kept[1] == pytest.approx(kept[0], abs=4 * np.sqrt(kept[0] / (6 * 2000)))
