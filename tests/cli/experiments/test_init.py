from pathlib import Path

import pytest
import yaml

from censorctl.experiment.config.shipped import shipped_configs


def test_what_init_writes_runs_as_it_is_and_is_never_overwritten(cli):
    cli("init", "2nd try")
    cli("run", "2nd try.yaml", "--runs", "2", "--set", "data.rows=400")
    final = {row["series"]: float(row["mean"]) for row in cli.rows("results/2nd try")}
    # The channel has unit power and the noise 0.01, so a method that learns gets far below 1.
    assert set(final) == {"My method", "nlms", "ac-rls"}
    assert max(final.values()) < 0.05
    Path("2nd try.yaml").unlink()
    Path("my_2nd_try_methods.py").write_text("mine")
    assert "exists already" in cli("init", "2nd try", code=2).stderr
    assert Path("my_2nd_try_methods.py").read_text() == "mine"
    assert not Path("2nd try.yaml").exists()


@pytest.mark.parametrize("origin", ["acrls_tdist", "tracking_idle", "small.yaml", "named.yaml"])
def test_a_copy_differs_from_its_origin_by_the_new_estimator_and_its_name(cli, origin):
    Path("named.yaml").write_text("algorithms:\n- name: ls\n  ridge: 1\n\n# Rows\ndata: {rows: 9}\nname: old")
    cli("init", "mine", "--from", origin)
    before, after = (
        path.read_text("utf-8") for path in (shipped_configs().get(origin, Path(origin)), Path("mine.yaml"))
    )
    expected = yaml.safe_load(before)
    expected["algorithms"].append({"name": "mine_methods:MyMethod", "label": "My method"})
    assert yaml.safe_load(after) == expected | ({"name": "mine"} if "name" in expected else {})
    assert all(line in after for line in before.splitlines() if line.startswith("#"))


def test_the_copied_config_sweeps_the_new_estimator_too(cli):
    cli("init", "mine", "--from", "small.yaml")
    cli("run", "mine.yaml")
    fewer, more = (float(row["kept"]) for row in cli.rows("results/mine") if row["series"] == "My method")
    assert fewer < more < 1


def test_the_new_estimator_learns_from_complex_rows(cli):
    data = "{generator: fir, rows: 400, features: 4, sigma: 0.05, complex: true}"
    Path("signal.yaml").write_text(f"runs: 2\ndata: {data}\nalgorithms: [nlms]\n")
    cli("init", "mine", "--from", "signal.yaml")
    cli("run", "mine.yaml")
    final = {row["series"]: float(row["mean"]) for row in cli.rows("results/mine")}
    assert final["My method"] < 0.01


def test_a_name_that_cannot_name_a_result_is_refused(cli):
    assert "plain folder name" in cli("init", "what?", code=2).stderr


def test_the_list_says_whose_each_method_is(cli):
    sections = [section.splitlines() for section in cli("list").stdout.split("\n\n")]
    names = {lines[0]: {line.split()[0] for line in lines[1:] if line[2] != " "} for lines in sections}
    assert names["Algorithms of the paper"] == {"sa-mle", "sa-mle2", "ac-lms", "ac-rls", "rac-lms", "rac-rls"}
    assert {"rls", "nlms", "hadamard-ls"} <= names["Baselines"]
    assert {"weighted-ac-rls", "corrected-ls"} <= names["Our extensions"]
