import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from censorctl.experiment.config.document import parse_document
from censorctl.experiment.config.schema import Config
from censorctl.experiment.config.shipped import shipped_configs
from censorctl.experiment.config.validation import validate
from censorctl.experiment.config.values import parse_values
from censorctl.experiment.errors import InputError, MissingDataError
from censorctl.experiment.plan.loading import Changes, load_experiment
from censorctl.experiment.plan.sweeps import Sweep
from censorctl.experiment.store.folder import config_text

GOOD = """\
name: mine
runs: 3
data:
  generator: gaussian
  rows: 1000
  features: 5
  sigma: 2
algorithms:
  - name: ac-rls
    ridge: 0.001
  - name: uniform-ls
sweep:
  keep: [0.1, 0.5]
"""

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs: 3", "run: 3", "line 2: run: unknown key. Did you mean 'runs'?"),
        ("  rows:", "  rwos:", "line 5: data.rwos: unknown key. Did you mean 'rows'?"),
        ("sigma: 2", "rows: 2", "line 7: data.rows: repeated key; it is also on line 5"),
        ("ac-rls", "acrls", "line 9: algorithms[0].name: unknown algorithm 'acrls'. Did you mean 'ac-rls'?"),
        ("ridge:", "rigde:", "line 10: algorithms[0].rigde: unknown key for ac-rls. Did you mean 'ridge'?"),
        ("0.001", "-1", "line 10: algorithms[0].ridge: "),
        ("gaussian", "gausian", "line 4: data.generator: unknown value 'gausian'. Did you mean 'gaussian'?"),
        ("runs: 3", "runs: 0", "line 2: runs: must be greater than or equal to 1, not 0"),
        ("runs: 3", "runs: true", "line 2: runs: must be a number"),
        ("runs: 3", "runs: 2.5", "line 2: runs: must be a whole number"),
        ("sigma: 2", "sigma: .nan", "line 7: data.sigma: must be a finite number"),
        ("sigma: 2", "sigma: 0", "line 7: data.sigma: "),
        ("sigma: 2", "dof: 2", "line 7: data.dof: does not apply to generator 'gaussian'"),
        ("gaussian", "student_t", "line 3: data.dof: this key is required"),
        ("0.5]", "1.5]", "line 13: sweep.keep: "),
        ("0.5]", "0]", "line 13: sweep.keep: must be above 0"),
        ("0.5]", "0.1]", "line 13: sweep.keep[1]: 0.1 is listed twice"),
        ("[0.1, 0.5]", "[]", "line 13: sweep.keep: needs between 1 and"),
        ("  keep:", "  kep:", "line 13: sweep.kep: unknown key 'kep'. Did you mean 'keep'?"),
        ("  keep:", "  sigma:", "line 13: sweep.sigma: write data.sigma"),
        ("ridge: 0.001", "tau: 1", "line 10: algorithms[0].tau: two censoring levels at once"),
        ("0.5]", "0.5]\n  tau: [1]", "line 14: sweep.tau: two censoring levels at once"),
        ("sweep:\n  keep: [0.1, 0.5]", "    keep: 0.1", "line 9: algorithms[0]: ac-rls: "),
        ("uniform-ls", "ls\n    keep: 0.1", "line 12: algorithms[1].keep: ls takes no censoring level"),
        ("uniform-ls", "ac-rls", "line 11: algorithms[1].name: a second series named 'ac-rls'"),
        ("uniform-ls", "uniform-ls\n    match_keep: acrls", "line 12: algorithms[1].match_keep: no single"),
        ("uniform-ls", "sa-mle\n    warmup: 2", "line 12: algorithms[1].warmup: must be at least the 5"),
        ("uniform-ls", "nowhere:Mine", "line 11: algorithms[1].name: there is no module 'nowhere'"),
        ("runs: 3", "overlays: [crbl]", "line 2: overlays[0]: unknown overlay 'crbl'. Did you mean 'crlb'?"),
        (
            "runs: 3",
            "overlays: [lms_constant_bound]",
            "line 2: overlays[0]: lms_constant_bound needs a constant",
        ),
        ("runs: 3", "curve: {points: 3}", "line 2: curve: describes a learning curve"),
        *(
            ("mine", name, "line 1: name: ")
            for name in ("../up", "/abs", "..", "a\\b", "C:x", "index.html", "''")
        ),
        *(("mine", name, "line 1: name: Windows reserves") for name in ("con", "NUL.v2", "Com1", "lpt9")),
        ("1000\n  features: 5", "1e9\n  features: 9000", "line 5: data.rows: 1,000,000,000 rows of 9,000"),
        ("features: 5", "features: 5_000_000", "line 6: data.features: "),
        ("name: mine\n", BOMB, "values once aliases are expanded"),
        ("runs: 3", "runs: &loop [*loop]", "line 2: runs: aliases are nested"),
        ("runs: 3", "runs: " + "[" * 5000, "line 2: not valid YAML: nested more than"),
        ("runs: 3", "runs: !!python/object/apply:print [3]", "line 2: runs: the YAML tag"),
        ("  rows", "\trows", "line 5: not valid YAML: YAML allows no tab"),
        ("runs: 3", "runs: \0", "line 2: holds a control character"),
        (GOOD, "", "the file is empty"),
        (GOOD, "- 1", "line 1: the file is not a mapping"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_config_is_refused_by_file_line_and_key(load, old, new, message):
    with pytest.raises(InputError, match=f"my.yaml.*{re.escape(message)}"):
        load(GOOD.replace(old, new))


@pytest.mark.parametrize(
    "content",
    [
        *(GOOD.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(GOOD.replace("\n", ending) for ending in ("\r\n", "\r", "\t\n")),
        f"# Müller\n{GOOD}".encode("cp1252"),
        GOOD.replace("0.001", "1e-3").replace("1000", "1_000"),
        GOOD.replace("1000", "1e3").replace("runs: 3", "runs: 03"),
        GOOD.replace("ac-rls", "AC-RLS").replace("gaussian", "Gaussian"),
        GOOD.replace(" ", "\xa0"),
        GOOD.replace("- name: uniform-ls", "- uniform-ls"),
        GOOD.replace("[0.1, 0.5]", "0.1:0.5:0.4"),
        GOOD.replace("  rows: 1000", "  <<: {rows: 1000, features: 9}"),
    ],
    ids=range(16),
)
def test_ordinary_spellings_give_the_same_experiment(load, content):
    assert load(content).config == load(GOOD).config


@pytest.mark.parametrize("label", ["1.50", "007", "no", "1e3", "2024-01-01", "=A1", "_$x$ <b> 数据", "null "])
def test_a_label_stays_text_through_the_resolved_config(load, label):
    written = label if label[0].isalnum() and label[-1] != " " else repr(label)
    config = load(GOOD.replace("ridge: 0.001", f"label: {written}")).config
    assert config.algorithms[0].label == label
    assert validate(Config, parse_document(config_text(config), "stored")) == config


@pytest.mark.parametrize("name", shipped_configs())
def test_every_shipped_config_loads_and_explains_itself(name, shared_data):
    path = shipped_configs()[name]
    assert path.read_text(encoding="utf-8").startswith("# ")
    try:
        config = load_experiment(path, Changes(on_cluster=True)).config
    except MissingDataError:
        shared_data("CASP.csv")
        raise
    assert validate(Config, parse_document(config_text(config), "stored")) == config


def parameters(experiment, point=0):
    return [series.parameters for series in experiment.plan.points[point].series]


def test_estimators_get_the_datas_sigma_unless_the_config_sets_it(load):
    assert parameters(load(GOOD)) == [{"ridge": 0.001, "keep": 0.1, "sigma": 2}, {"keep": 0.1}]
    assert parameters(load(GOOD, "algorithms.sigma=5"))[0]["sigma"] == 5


def test_quotes_around_a_number_change_nothing(load):
    assert parameters(load(re.sub(r"[\d.]+", r"'\g<0>'", GOOD))) == parameters(load(GOOD))


def test_a_level_is_converted_for_the_method_that_gets_it(load):
    ac_rls, uniform = parameters(load(GOOD, "sweep.tau=[1]"))
    assert (ac_rls["tau"], uniform["keep"]) == (1, pytest.approx(2 * stats.norm.sf(1)))
    assert parameters(load(GOOD, "sweep.censoring_ratio=0.9")) == parameters(load(GOOD))


@pytest.mark.parametrize("key", ["ridge", "algorithms[0].ridge", "algorithms.0.ridge", "ac-rls.ridge"])
def test_the_ways_to_name_an_estimators_parameter(load, key):
    assert parameters(load(GOOD, f"{key}=1e-2"))[0]["ridge"] == 0.01


def test_setting_the_swept_key_narrows_the_sweep(load):
    assert load(GOOD, "keep=0.3").config.sweep == {"keep": [0.3]}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.rowz=5", "--set data.rowz=5: data.rowz: unknown key. Did you mean 'rows'?"),
        ("data.rows=-1", "--set data.rows=-1: data.rows: must be greater"),
        ("algorithms[7].ridge=1", "algorithms has only 2 entries"),
        ("runs.x=1", "runs has no part 'x'"),
        ("name=../x", "not a plain folder name"),
        ("rows", "write KEY=VALUE"),
        ("rows=[1", "not valid YAML"),
    ],
)
def test_a_bad_setting_is_named(load, setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(GOOD, setting)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"settings": ("ridge=1",)},
        {"sweep": Sweep("tau", "1,2", "--tau")},
        {"sweep": Sweep("dof", "3", "--")},
    ],
)
@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("- name: uniform-ls", "- name: unifrom", "line 11: algorithms[1].name: unknown algorithm"),
        ("- name: uniform-ls", "- label: nameless", "line 11: algorithms[1].name: this key is required"),
        ("- name: uniform-ls", "- {name: ls, max_rows: 0}", "line 11: algorithms[1].max_rows: must be"),
        ("runs: 3", "plot: 7", "line 2: plot: must be a mapping"),
    ],
)
def test_a_fault_in_the_file_names_its_line_once_whatever_is_overridden(tmp_path, changes, old, new, start):
    (path := tmp_path / "my.yaml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match="^" + re.escape(f"{path}, {start}")):
        load_experiment(path, Changes(**changes))


def test_an_override_can_mend_the_file_and_merged_series_keep_their_lines(load):
    by_tau = Sweep("tau", "1,2", "--tau")
    assert load(GOOD.replace("[0.1, 0.5]", "[]"), sweep=by_tau).x == (1, 2)
    config = "data: {rows: 99, features: 2}\nalgorithms:\n- {name: ac-rls, tau: 1, label: a}\n"
    with pytest.raises(InputError, match=r"line 5: algorithms\[1\].ridge"):
        load(config + "- {name: ac-rls, tau: 2}\n- {name: rls, ridge: -1}", sweep=by_tau)


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        (("rows=50", "data.rows=60"), {}),
        (("keep=0.1", "tau=1"), {}),
        (("ac-rls.ridge=1", "algorithms=[ls, ac-rls]"), {}),
        (("runs=5",), {"runs": 6}),
        (("keep=0.2",), {"sweep": Sweep("tau", "1,2", "--tau")}),
        (("rows=50",), {"sweep": Sweep("data.rows", "60,70", "--param")}),
        (("curve.points=3",), {"sweep": Sweep("tau", "1,2", "--tau")}),
    ],
)
def test_a_setting_that_another_would_undo_is_refused_by_name(load, settings, changes):
    with pytest.raises(InputError, match=re.escape(f"--set {settings[0]}: has no effect")):
        load(GOOD, *settings, **changes)


def test_settings_that_repeat_or_refine_each_other_all_take_effect(load):
    settings = "rows=50", "data.rows=50", "algorithms=[ac-rls, rls]", "ridge=1", "rls.ridge=2", "title=Mine"
    config = load(GOOD, *settings, "plot.x_scale=log", sweep=Sweep("tau", "1,2", "--tau")).config
    assert [entry.parameters["ridge"] for entry in config.algorithms] == [1, 2]
    assert (config.data.rows, config.title, config.plot.x_scale) == (50, "Mine", "log")


def test_a_new_sweep_holds_the_old_one_at_its_middle(load):
    experiment = load(GOOD, sweep=Sweep("data.covariance.rho", "0,0.5", "--param"))
    assert [point.source.rho for point in experiment.plan.points] == [0, 0.5]
    assert parameters(experiment, 1)[1] == {"keep": 0.1}
    assert "keep is held at 0.1" in experiment.notices[0]


def test_a_swept_key_need_not_be_set_as_well(load):
    experiment = load(GOOD, "generator=student_t", sweep=Sweep("dof", "1,3", "--param"))
    assert [point.source.dof for point in experiment.plan.points] == [1, 3]


def test_sweeping_tau_merges_series_that_differed_only_in_tau():
    experiment = load_experiment(shipped_configs()["samle2_tau"], Changes(sweep=Sweep("tau", "1,2", "--tau")))
    assert [series.label for series in experiment.plan.points[0].series] == ["sa-mle2"]


def test_only_what_decides_the_numbers_changes_the_key(load):
    key = load(GOOD).key
    assert {load(GOOD, setting).key for setting in ("runs=9", "title=New", "plot.spread=std")} == {key}
    changed = [load(GOOD, setting).key for setting in ("seed=1", "rows=999", "ridge=1", "metric=mse")]
    assert len({key, *changed}) == 5


@pytest.mark.parametrize("text", ["", "1,,2", "1:2", "2:1:1", "0:1:0", "0:1:1e-9", "0:nan:1", "0:inf:1"])
def test_unreadable_values_are_refused(text):
    with pytest.raises(ValueError, match="cannot read"):
        parse_values(text)


KEYS = [
    "data",
    "sweep",
    "algorithms",
    "overlays",
    "curve",
    "plot",
    "average_last",
    "metric",
    "name",
    "module_folder",
]
KEYS += [
    "data.drift",
    "data.idle",
    "data.features",
    "data.generator",
    "sweep.tau",
    "sweep.rule",
    "sweep.seed",
]
KEYS += [
    f"algorithms[0]{part}"
    for part in ("", ".name", ".keep", ".rule", ".seed", ".match_keep", ".passes", ".send", ".send_every")
]
VALUES = [
    "",
    "0",
    "-1",
    "1e999",
    "true",
    "x",
    "[]",
    "[[1]]",
    "{}",
    "{a: 1}",
    "[{name: 1}]",
    "[null]",
    "ls",
    "0.5",
]


@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)), min_size=1, max_size=2))
def test_any_value_at_any_key_loads_or_is_refused_in_words(tmp_path_factory, settings):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(GOOD)
    with contextlib.suppress(InputError):
        experiment = load_experiment(path, Changes(settings=tuple(map("=".join, settings))))
        assert validate(Config, parse_document(config_text(experiment.config), "stored")) == experiment.config
