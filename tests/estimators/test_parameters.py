import numpy as np
import pytest

from censorctl import ACRLS, make_estimator, parameter_names


@pytest.mark.parametrize(
    ("name", "params", "said"),
    [
        ("acrls", {}, "Did you mean 'ac-rls'"),
        ("ac-rls", {"sigma": 1, "kep": 0.1}, "Did you mean 'keep'"),
        ("ls", {"censoring_ratio": 0.5}, "no parameter 'censoring_ratio'"),
        ("ac-rls", {"sigma": 1}, "give a censoring level"),
        ("ac-rls", {"keep": 0.1}, "give sigma"),
        ("rac-rls", {"tau": 0}, "give sigma"),
        ("ac-rls", {"sigma": 1, "keep": 0.1, "tau": 1}, "only one of"),
        ("ac-rls", {"sigma": 1, "keep": 0.1, "censoring_ratio": 0.9}, "only one of"),
        ("ac-rls", {"sigma": 1, "censoring_ratio": 1}, "censoring_ratio must be"),
        ("ac-rls", {"sigma": 0, "tau": 1}, "sigma must be"),
        ("ac-rls", {"sigma": np.nan, "tau": 1}, "sigma must be"),
        ("ac-rls", {"sigma": 1, "tau": np.inf}, "tau must be"),
        ("ac-rls", {"sigma": 1, "keep": True}, "keep must be"),
        ("ac-rls", {"sigma": 1, "keep": "0.1"}, "keep must be"),
        ("ac-rls", {"sigma": 1, "keep": []}, "keep must be"),
        ("ac-rls", {"sigma": 1, "keep": [0.1, 2]}, "keep must be"),
        ("ac-rls", {"sigma": 1, "keep": 0.1, "rule": "exact"}, "rule must be one of"),
        ("ac-rls", {"sigma": 1, "keep": 0.1, "passes": 1.5}, "passes must be"),
        ("rls", {"forgetting": 0}, "forgetting must be"),
        ("rls", {"ridge": -1}, "ridge must be"),
        ("lms", {"step_offset": 5}, "only to schedule 'diminishing'"),
        ("uniform-ls", {}, "give keep"),
        ("uniform-ls", {"keep": 0.1, "seed": -1}, "seed must be"),
        ("efficient-ac-rls", {"keep": [0.1, 0.2]}, "keep must be"),
    ],
)
def test_a_bad_parameter_is_named(name, params, said):
    with pytest.raises(ValueError, match=said):
        make_estimator(name, **params)


def test_the_constructor_only_stores_and_fit_checks():
    model = ACRLS(sigma=-1, tau=1)
    with pytest.raises(ValueError, match="sigma must be"):
        model.fit([[1.0]], [1.0])


def test_a_censoring_pattern_becomes_a_keep_pattern():
    assert make_estimator("ac-rls", sigma=1, censoring_ratio=[0.5, 0.75]).keep == [0.5, 0.25]


def test_a_methods_name_stands_for_its_class():
    assert parameter_names("SA-MLE") == ("sigma", "tau", "keep", "rule", "warmup", "step")
    with pytest.raises(ValueError, match="Did you mean 'sa-mle'"):
        parameter_names("samle")
