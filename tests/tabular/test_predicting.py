import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy import integrate, stats

# y = 1 + 2 x + 10 (g = v)
ROWS = "id,x,g,y\n1,0,u,1\n2,1,v,13\n3,2,u,5\n4,5,v,21\n5,-9,u,7\n"


@pytest.fixture
def predict(run):
    def invoke(text, *, fitted=ROWS, options="--target y --features x,g --na -9"):
        run(f"fit - {options} --out m.json", stdin=fitted)
        result = run("predict m.json -", stdin=text)
        header, *lines = result.stdout.splitlines()
        assert header == "prediction"
        return [float(line) for line in lines], result.stderr

    return invoke


@pytest.mark.parametrize("options", ["", "--no-intercept", "--keep 0.1", "--algorithm lms", "--left 800"])
def test_predictions_are_the_printed_line(fit, run, table, options):
    coef = fit(f"t.csv --target y {options} --out m.json")["coef"]
    assert run("predict m.json t.csv --out p.csv").stdout == ""
    assert_allclose(np.loadtxt("p.csv", skiprows=1), table[0][:, -len(coef) :] @ coef)


def test_columns_are_matched_by_name(predict):
    assert_allclose(predict("other; G ;X\nfoo;v;0,5\nbar;u;3\n")[0], [12, 7])


def test_missing_values_and_unseen_categories_keep_their_rows(predict):
    values, remarks = predict("x,g,y\n1,u,\n,u,1\n1,w,1\n-9,v,1\n1,,1\n2,v,oops\n")
    assert_allclose(values, [3, nan, nan, nan, nan, 15])
    assert "4 of 6 predictions are NaN" in remarks
    assert "'g=w'" in remarks


def test_a_row_of_nothing_but_missing_features_is_a_row(predict):
    assert_allclose(predict("x,g\n,\n1,u\n,\n\n2,u\n,\n\n")[0], [nan, 3, nan, 5, nan])
    one_feature = {"fitted": "x,y\n0,1\n1,3\n", "options": "--target y"}
    assert_allclose(predict('x\n1\n\n2\n""\n\n', **one_feature)[0], [3, nan, 5, nan])


def test_an_empty_row_of_a_wider_table_is_a_row_too(predict):
    assert_allclose(predict("id,x,g\n1,1,u\n,,\n2,2,u\n")[0], [3, nan, 5])


def test_a_table_of_text_alone(predict):
    fitted = "city,y\nNew York,1\nRome,4\n"
    values, _ = predict(
        "city\nRome\nNew York\nNew York\n", fitted=fitted, options="--target y --features city"
    )
    assert_allclose(values, [4, 1, 1])


def test_without_a_header_the_target_column_may_be_absent(predict, run):
    model = {"fitted": "1,0,0\n3,1,0\n11,0,1\n", "options": "--target 1"}
    assert_allclose(predict("99,2,1\n99,0,3\n", **model)[0], [15, 31])
    assert_allclose(predict("2,1\n0,3\n", **model)[0], [15, 31])
    assert "cannot be matched" in run("predict m.json -", stdin="1,2,3,4\n", status=2).stderr


def test_copied_text_cannot_become_a_formula(run):
    run("fit - --target y --out m.json", stdin="x,y\n0,0\n1,1\n")
    result = run("predict m.json - --copy @who,x", stdin='@who,x\n"=SUM(1,2)",-1.5\n東京,2\n')
    starts = [line.rpartition(",")[0] for line in result.stdout.splitlines()]
    assert starts == ["'@who,x", '"\'=SUM(1,2)",-1.5', "東京,2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,z\nu,1\n", "no column 'x'"),
        ("x,g\nabc,u\n1,u\n", "line 2, column 1"),
        ("x,x,g\n1,2,u\n", "both called"),
    ],
)
def test_a_bad_table_leaves_earlier_output_alone(run, text, message):
    run("fit - --target y --features x,g --out m.json", stdin=ROWS)
    Path("p.csv").write_text("earlier")
    assert message in run("predict m.json - --out p.csv", stdin=text, status=2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["m.json", "p.csv"]
    assert Path("p.csv").read_text() == "earlier"


# y = x / 10, with points between the thousands
THOUSANDS = {"fitted": "k\tx\ty\na\t950\t95\nb\t1.360\t136\n", "options": "--target y --decimal ,"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [("k\tx\na\t950\nb\t1.500\n", [95, 150]), ("x\n1.500\n", [150]), ("x,k\n2.5,a\n1.500,b\n", [0.25, 0.15])],
)
def test_a_model_remembers_the_decimal_mark_unless_the_table_shows_its_own(predict, text, expected):
    assert_allclose(predict(text, **THOUSANDS)[0], expected)


@pytest.mark.parametrize("text", ["k,x\na,1.500\n", "version\tx\n3.10\t1.500\n"])
def test_the_remembered_mark_is_not_forced_on_a_table_from_elsewhere(predict, run, text):
    predict("x\n1\n", **THOUSANDS)
    assert "'1.500' is ambiguous" in run("predict m.json -", stdin=text, status=2).stderr


def test_a_model_remembers_its_delimiter_and_code_page(predict):
    fitted = "city:y\nОмск:1\nТула:4\n".encode("cp1251")
    model = {"fitted": fitted, "options": "--target y --features city --delimiter : --encoding cp1251"}
    for encoding in ("cp1251", "utf-8"):
        assert_allclose(predict("k:city\n1:Тула\n2:Омск\n".encode(encoding), **model)[0], [4, 1])


def test_a_model_remembers_units(predict, run):
    _, remarks = predict("x\n0.12\n", fitted="x,y\n10%,1\n20%,2\n", options="--target y")
    assert "Warning: 'x' has the unit '%'" in remarks
    assert "in 'kg'" in run("predict m.json -", stdin="x\n12 kg\n", status=2).stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k,x,g\np,1,u\nTotal,2,u\n", [3, 5]),
        ("k,x,g\np,1,u\nq,1,u\n\nMean,2,u\nAcme: East,,\n", [3, 3, 5, nan]),
        ("x,g\n1,u\nTotal,u\nSource: our own\n", [3, nan]),
        (",\n1,u\n2,u\n", [nan, 3, 5]),
    ],
)
def test_whatever_has_the_shape_of_a_row_gets_a_prediction(predict, text, expected):
    assert_allclose(predict(text)[0], expected)


@pytest.mark.parametrize("row", ["p,n.d.,n.d.", "p,lost,late"])
def test_a_first_row_of_words_is_not_dropped_as_units(run, row):
    run("fit - --target y --out m.json", stdin="a,b,y\n0,0,1\n1,0,2\n0,1,4\n")
    assert (
        "line 2, column 2" in run("predict m.json -", stdin=f"k,a,b\n{row}\nq,2,3\nr,3,4\n", status=2).stderr
    )


def test_several_files_give_one_output(run):
    run("fit - --target y --out m.json", stdin="x,y\n0,0\n1,2\n")
    Path("a.csv").write_text("k,x\np,1\n")
    Path("b.csv").write_text("x,k\n2,q\n")
    header, *lines = run("predict m.json *.csv --copy k").stdout.splitlines()
    assert (header, [line[0] for line in lines]) == ("k,prediction", ["p", "q"])
    assert_allclose([float(line[2:]) for line in lines], [2, 4])
    assert "would overwrite" in run("predict m.json *.csv --out b.csv", status=2).stderr


def test_copied_text_is_unchanged_and_in_utf8_on_any_console(run):
    run("fit - --target y --out m.json", stdin="x,y\n0,0\n1,1\n")
    cells = ['"say ""hi"" \nthere"', '"a"" ,b"']
    Path("t.csv").write_text(f'x,город\n1,{cells[0]}\n1,{cells[1]} \n1," Омск "\n', encoding="utf-8")
    command = [sys.executable, "-m", "censorctl", "predict", "m.json", "t.csv", "--copy", "2"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}).decode()
    assert output.startswith("город,prediction\n")
    assert all(f"\n{cell}," in output for cell in [*cells, " Омск "])


def test_observed_is_the_mean_of_the_clipped_normal(fit, run, table):
    result = fit("t.csv --target y --left 800 --right 808 --out m.json")
    Path("new.csv").write_text("a,b,c\n0,2000,5\n-2,2000,5\n,2000,5\n")
    observed = [float(line) for line in run("predict m.json new.csv --observed").stdout.split()[1:]]

    def mean(a):
        noise = stats.norm(result["coef"] @ [1, a, 2000, 5], result["sigma"])
        return 800 + integrate.quad(noise.sf, 800, 808)[0]

    assert_allclose(observed, [mean(0), mean(-2), nan], rtol=1e-9)
    fit("t.csv --target y --out m.json")
    assert "a Tobit model" in run("predict m.json new.csv --observed", status=2).stderr
