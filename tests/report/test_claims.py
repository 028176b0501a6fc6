import dataclasses

import numpy as np
import pytest
from scipy import stats

from censorctl.experiment.config.shipped import MANIFEST, find_config
from censorctl.experiment.plan.loading import Changes, load_experiment
from censorctl.report.claims.judging import judge
from censorctl.report.claims.manifest import Claim, read_manifest
from censorctl.report.claims.wording import rule_of

KEEPS = (0.1, 0.4)


def verdict_on(result, **claim):
    return judge(Claim(id="c", text="", of="a", expected="holds", **claim), result, result)


def noisy(means, seed=0, runs=50):
    return np.random.default_rng(seed).gamma(25, 1 / 25, (runs, len(means))) * means


def test_the_interval_of_a_mean_is_students(make_result):
    values = noisy([1, 2])
    worst = verdict_on(make_result({"a": (values, KEEPS)}), at_most=3).worst
    expected = stats.ttest_1samp(values[:, 1], 0).confidence_interval(0.99)
    assert (worst.x, worst.low, worst.high) == pytest.approx((0.4, *expected))


@pytest.mark.parametrize(
    ("means", "verdict"), [([0.5, 0.5], "holds"), ([0.5, 2], "fails"), ([0.5, 1], "inconclusive")]
)
def test_a_claim_must_hold_at_every_point(make_result, means, verdict):
    result = make_result({"a": (noisy(means), KEEPS), "b": (noisy([1, 1], seed=1), KEEPS)})
    assert verdict_on(result, to="b", at_most=1).verdict == verdict
    assert verdict_on(result, to="b", at_most=1, x=0.1).verdict == "holds"


def test_intervals_of_a_ratio_cover_the_truth_as_often_as_they_say(make_result):
    misses = 0
    for seed in range(1000):
        result = make_result({"a": (noisy([2, 2], seed), KEEPS), "b": (noisy([1, 1], seed + 1000), KEEPS)})
        worst = verdict_on(result, to="b", at_most=9, x=0.1).worst
        misses += not worst.low < 2 < worst.high
    assert stats.binomtest(misses, 1000, 0.01).pvalue > 1e-3


def test_one_large_run_does_not_leave_a_clear_claim_undecided(make_result):
    values = np.full((50, 2), 1e-9)
    values[7] = 1e-3
    result = make_result({"a": (values, KEEPS), "b": (noisy([1, 1]), KEEPS)})
    assert verdict_on(result, to="b", at_most=0.02).verdict == "holds"


def test_shared_data_make_a_small_difference_decidable(make_result):
    values = noisy([1, 1], runs=5)
    result = make_result({"a": (0.99 * values, KEEPS), "b": (values, KEEPS)})
    assert verdict_on(result, to="b", at_most=1).verdict == "holds"


def test_a_method_gains_nothing_by_overspending_its_budget(make_result):
    # Both have an error of 1 / keep, but `a` keeps twice its target.
    runs = np.ones((5, 1))
    result = make_result({"a": (runs * [5, 1.25], (0.2, 0.8)), "b": (runs * [10, 2.5], KEEPS)})
    assert verdict_on(result, to="b", at_most=0.8, x=0.1).worst.value == pytest.approx(1)
    assert verdict_on(result, to="b", at_most=0.8, equal="x").worst.value == pytest.approx(0.5)
    assert "cannot be compared" in verdict_on(result, to="b", at_most=0.8).remark


def test_too_few_runs_judge_nothing(make_result):
    for runs, least in ((1, 3), (2, 3), (9, 10)):
        judgement = verdict_on(
            make_result({"a": (noisy([9, 9], runs=runs), KEEPS)}), at_most=1, min_runs=least
        )
        assert (judgement.verdict, judgement.remark) == ("inconclusive", f"needs {least} runs and has {runs}")


def test_the_other_quantities(make_result):
    values = noisy([1, 2])
    result = make_result({"a": (values, (0.15, 0.4))})
    assert verdict_on(result, quantity="kept_over_target", at_most=1).worst.value == pytest.approx(1.5)
    assert verdict_on(result, quantity="spread", x=0.1, at_most=1).worst.value == pytest.approx(
        stats.variation(values[:, 0])
    )
    later = verdict_on(result, to="a", to_x=0.1, x=0.4, compare="difference", at_most=1).worst.value
    assert later == pytest.approx(np.mean(values[:, 1] - values[:, 0]))


def test_every_shipped_claim_names_series_of_its_config(shared_data):
    shared_data("CASP.csv")
    for panel in read_manifest(MANIFEST).panels:
        point = load_experiment(find_config(panel.config), Changes(on_cluster=True)).plan.points[0]
        labels = {series.label for series in (*point.series, *point.overlays)}
        assert {name for claim in panel.claims for name in (claim.of, claim.to) if name} <= labels


def test_points_of_a_sweep_over_words_are_chosen_by_name(make_result):
    sets = ("bike", "wine", "blog")
    result = make_result({"a": (noisy([1, 1, 9]), [0.1] * 3)}, x=sets, sweep={"data.generator": list(sets)})
    assert verdict_on(result, x=["bike", "wine"], at_most=2).verdict == "holds"
    assert verdict_on(result, x="blog", at_most=2).verdict == "fails"
    assert verdict_on(result, x=["bike", "vine"], at_most=2).remark == "'a' has no point named 'vine'"
    with pytest.raises(ValueError, match="mixes"):
        verdict_on(result, x=["bike", 3], at_most=2)


def test_a_diverged_run_is_not_averaged_away(make_result, diverging):
    sound = make_result({"a": (noisy([1, 1]), KEEPS), "b": (noisy([9, 9]), KEEPS)})
    result = diverging(sound, [], [7])
    assert verdict_on(result, at_most=2, x=0.1).verdict == "holds"
    judgement = verdict_on(result, at_most=2)
    assert (judgement.verdict, judgement.remark) == ("fails", "a diverged in 1 of 50 runs at 0.4")
    assert verdict_on(result, at_least=0.5).verdict == "inconclusive"
    assert verdict_on(diverging(sound, [], [7], series=1), to="b", at_most=1).verdict == "inconclusive"


def test_a_claim_may_name_its_metric(make_result):
    first = make_result({"a": (noisy([1, 1]), KEEPS)}, metric=["mse", "excess"])
    result = dataclasses.replace(first, other_values=(10 * first.value,))
    verdicts = [verdict_on(result, metric=name, at_most=2).verdict for name in (None, "excess", "regret")]
    assert verdicts == ["holds", "fails", "inconclusive"]


@pytest.mark.parametrize(
    ("claim", "sentence"),
    [
        ({"at_most": 0.3, "x": 0.1}, "At target keep = 0.1, the relative MSE of AC-RLS is at most 0.3."),
        (
            {"to": "my, own", "at_most": 1, "kept": [0.25, None]},
            "From a realised keep of 0.25 on, the relative MSE of AC-RLS is no higher than that of "
            "“my, own”.",
        ),
        (
            {"to": "ac-rls", "to_x": 0.1, "at_least": 0.8, "at_most": 1.25},
            "At every point, the relative MSE of AC-RLS is between 0.8 and 1.25 times its own at target keep = 0.1.",
        ),
        (
            {
                "to": "my, own",
                "quantity": "kept",
                "compare": "difference",
                "at_least": -0.05,
                "at_most": 0.05,
            },
            "At every point, the fraction of rows kept for AC-RLS is within 0.05 of that for “my, own”.",
        ),
    ],
)
def test_a_test_is_worded_as_a_sentence(make_result, claim, sentence):
    result = make_result(dict.fromkeys(["ac-rls", "my, own"], (noisy([1, 1]), KEEPS)))
    assert (
        rule_of(Claim(id="c", text="", of="ac-rls", expected="holds", **claim), result, result, "")
        == sentence
    )
