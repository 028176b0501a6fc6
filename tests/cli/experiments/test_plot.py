import json
import shutil
from pathlib import Path

import pytest

from censorctl.experiment.store.folder import load_result

SAMPLE = Path(__file__).parent / "format_1"


@pytest.fixture
def tree(cli):
    for name in ("bad", "good"):
        shutil.copytree(SAMPLE, f"results/{name}")
    return Path("results")


def test_a_stored_sample_of_format_1_is_still_read_and_drawn(cli, tree):
    assert load_result(tree / "good").summary_csv() == cli.summary(SAMPLE).replace(b"\r", b"")
    cli("plot", "results/good", "--format", "svg")
    assert "Uniform LS" in Path("results/good/figure.svg").read_text()
    assert [path.name for path in tree.glob("*/figure.*")] == ["figure.svg"]


def test_plot_draws_what_run_drew_without_the_users_code(cli):
    cli.gated()
    cli("run", "gated.yaml")
    drawn = {path: path.read_bytes() for path in Path("results/gated").glob("figure.*")}
    for path in (*drawn, Path("gated.py")):
        path.unlink()
    cli("plot", "results/")
    assert {path: path.read_bytes() for path in drawn} == drawn
    assert "gated:Gated" in Path("results/index.html").read_text()


@pytest.mark.parametrize("file", ["summary.csv", "runs.npz", "meta.json", "config.yaml"])
@pytest.mark.parametrize("damage", ["cut", "gone", "list"])
def test_a_damaged_result_is_named_and_the_others_are_drawn(cli, tree, file, damage):
    path = tree / "bad" / file
    path.write_bytes(path.read_bytes()[:120] if damage == "cut" else b"[]")
    if damage == "gone":
        path.unlink()
    errors = cli("plot", "results", code=2).stderr
    assert str(tree / "bad") in errors
    assert file in errors
    assert list(tree.glob("*/figure.png")) == [tree / "good" / "figure.png"]
    assert str(tree / "bad") in (tree / "index.html").read_text()


def test_a_newer_result_is_named_and_not_overwritten(cli, tree):
    meta = tree / "bad" / "meta.json"
    meta.write_text(newer := json.dumps({"format_version": 2}))
    assert "newer format 2" in cli("plot", "results", code=2).stderr
    assert "newer format 2" in cli("run", "small.yaml", "--set", "name=bad", code=2).stderr
    assert meta.read_text() == newer


def test_reference_summaries_and_unfinished_runs_are_not_results(cli):
    for folder in ("results/reference/x", "results/begun/.runs/key"):
        Path(folder).mkdir(parents=True)
    shutil.copy(SAMPLE / "summary.csv", "results/reference/x")
    assert "no finished result" in cli("plot", "results", code=2).stderr


def test_labels_stay_text_in_the_page_and_the_csv(cli):
    label = '=1+1 <script>alert("$_数据")</script>'
    cli("run", "small.yaml", "--set", f"algorithms[0].label={label}", "--set", "title=<i>mine")
    cli("plot", "results")
    page = Path("results/index.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "<i>" not in page
    assert "&lt;script&gt;alert(&#34;$_数据" in page
    assert cli.rows()[0]["series"] == f"'{label}"


def test_several_results_make_one_figure_and_one_table(cli, tree):
    cli("plot", "results", "--panels", "--width", "7", "--title", "A", "--title", "B", "--to", "new/two.svg")
    svg = Path("new/two.svg").read_text(encoding="utf-8")
    assert 'width="504pt"' in svg
    assert [svg.count(text) for text in ("(a) A", "(b) B", "Uniform LS")] == [1, 1, 1]
    assert not list(tree.glob("*/figure.*"))
    cli("table", "results/good", "--set", "legend={ls: a_b}", "--to", "table.tex")
    assert "\na\\_b & $" in Path("table.tex").read_text(encoding="utf-8")
    assert "| Uniform LS " in cli("table", "results").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--to a.pdf", "give either --panels or --overlay"),
        ("--panels", "add --to FILE"),
        ("--panels --to a.doc", "must end in .pdf"),
        ("--panels --to a.pdf --title A", "one --title for each result: 2, not 1"),
        ("--panels --to a.pdf --metric regret", "has no metric 'regret'"),
        ("--width 89", "--width: width: must be less than or equal to 20"),
        ("--style gplot", "Did you mean 'ggplot'?"),
        ("--set y_limit=[1,2]", "Did you mean 'y_limits'?"),
        ("--set y_limits=[2,1]", "the low end must come first"),
    ],
)
def test_bad_options_are_refused_before_anything_is_drawn(cli, tree, options, message):
    assert message in cli("plot", "results", *options.split(), code=2).stderr
    assert not list(Path().rglob("*.pdf"))


@pytest.mark.parametrize(
    ("plot", "key"),
    [("{style: nosuch}", "plot.style"), (r"{math: true, y_label: '$\frac{$'}", "plot.y_label")],
)
def test_what_could_not_be_drawn_is_refused_before_any_run(cli, plot, key):
    Path("small.yaml").write_text(f"{Path('small.yaml').read_text()}plot: {plot}\n")
    assert f"small.yaml, line 7: {key}: " in cli("run", "small.yaml", code=2).stderr
    assert not Path("results").exists()


def test_a_newer_record_of_reproduce_is_not_called_damaged(cli, tree):
    (tree / "reproduce.json").write_text(json.dumps({"format_version": 99}))
    assert "newer format 99" in cli("plot", "results", code=2).stderr
