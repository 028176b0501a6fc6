"""Imports that were written against a release."""

import inspect
from importlib import import_module

import pytest

import censorctl
from censorctl.support.old_paths import MOVED

# Where the releases defined their public classes.
RELEASED = {
    "estimators.ac_rls": "RLS ACRLS RobustACRLS",
    "estimators.base": "Estimator StreamingEstimator parameter_names",
    "estimators.censored_mle": "CensoredMLE",
    "estimators.corrected": "CorrectedLS",
    "estimators.efficient": "EfficientACRLS",
    "estimators.errors": "BudgetWarning DivergenceError NotFittedError ParameterError PoorFitWarning",
    "estimators.event_kf": "EventKF",
    "estimators.kaczmarz": "Kaczmarz",
    "estimators.lms": "LMS ACLMS RobustACLMS",
    "estimators.ls": "LS",
    "estimators.nac": "NonAdaptiveCensor",
    "estimators.nlms": "NLMS",
    "estimators.sa_mle": "SAMLE SAMLE2",
    "estimators.sketches": "CountSketchLS HadamardLS LeverageLS UniformLS",
    "estimators.sm_nlms": "SMNLMS",
    "estimators.subsampling": "IBOSSLS OSMACLS",
    "estimators.weighted": "WeightedACRLS",
    "data.table": "TableError",
    "data.table.options": "TableError",
    "experiment.errors": "InputError RunError",
    "tabular.errors": "FitError",
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_public_name_is_found_where_a_release_defined_it(module):
    for name in RELEASED[module].split():
        assert getattr(import_module(f"censorctl.{module}"), name) is getattr(censorctl, name)


@pytest.mark.parametrize("old", MOVED)
def test_every_entry_leads_somewhere(old):
    (module, _, name), (home, _, current) = old.partition(":"), MOVED[old].partition(":")
    module, home = import_module(f"censorctl.{module}"), import_module(f"censorctl.{home}")
    if name:
        assert getattr(module, name) is getattr(home, current)
    else:
        assert all(getattr(module, each) is getattr(home, each) for each in module.__all__)
    assert not hasattr(module, "never_defined")


def test_the_readers_and_the_data_sets_functions_are_found():
    from censorctl.data.protein import load_protein as first
    from censorctl.data.table import Design, ReadOptions, load_design, parse_line_ranges

    from censorctl.data.public import load_protein

    assert first is load_protein
    assert all(map(callable, (Design, ReadOptions, load_design, parse_line_ranges)))
    assert "def load_protein" in inspect.getsource(import_module("censorctl.data.public"))


def test_a_star_import_works_and_an_unknown_module_does_not():
    names = {}
    exec("from censorctl.estimators.ac_rls import *", names)
    assert names["ACRLS"] is censorctl.ACRLS
    with pytest.raises(ModuleNotFoundError):
        import_module("censorctl.estimators.parts.never_defined")
