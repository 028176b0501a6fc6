"""`derive` and `where`. Expected values are NumPy's, on the same numbers."""

import json
import math
import pickle
import re
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import censorctl
from censorctl.cli import main
from censorctl.reader import ReadOptions, TableError, load_design
from censorctl.reader.formats import typed
from censorctl.reader.options import Reading
from censorctl.reader.reading import Wanted, list_files, read_part, read_table

rng = np.random.default_rng(0)
AGE, YEAR = rng.integers(18, 70, 300), rng.integers(2017, 2024, 300)
WAGE, REGION = np.exp(1 + 0.02 * AGE + rng.normal(size=300)).round(2), rng.choice(["n", "s", "w"], 300)
TABLE = pl.DataFrame({"age": AGE, "year": YEAR, "region": REGION, "wage": WAGE})
DERIVE = {"log_wage": "ln(wage)", "age2": "age * age / 100"}
SMALL = (
    "x;net pay;s;zip;day;flag;y\n"
    "-1,5;2;a;01234;2020-01-31;TRUE;1\n"
    "49;NA;it's;90210;2021-05-06 07:30;false;2\n"
    "0;4;;00501;;true;3\n"
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.csv").write_text(SMALL)


def load(source, target, features=None, **options):
    return load_design(
        source, target, features=features, intercept=False, options=ReadOptions.from_keywords(options)
    )


def computed(sql, source="small.csv"):
    wanted = Wanted(["y"], [], copy=["new"])
    with read_table(list_files(source), ReadOptions(derive=(("new", sql),)), wanted) as reader:
        return [value for rows in reader for value in rows.copied[0]]


def saved(kind):
    if kind in ("polars", "pandas"):
        return TABLE if kind == "polars" else pd.DataFrame(TABLE.to_dict(as_series=False))
    if kind == "folder":
        for (year,), part in TABLE.group_by("year"):
            Path(f"t/year={year}").mkdir(parents=True)
            part.drop("year").write_csv(f"t/year={year}/0.csv")
    elif kind == "parquet":
        TABLE.write_parquet("t")
    elif kind == "npy":
        with open("t", "wb") as file:
            np.save(file, np.rec.fromarrays([AGE, YEAR, REGION, WAGE], names=TABLE.columns))
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in (TABLE.columns, *TABLE.rows()):
            book.active.append(row)
        book.save("t")
    else:
        text = TABLE.write_csv()
        Path("t").write_text(text if kind == "csv" else "Pay\n\n" + text.replace(",", ";").replace(".", ","))
    return "t"


@pytest.mark.parametrize("kind", ["csv", "german", "parquet", "npy", "xlsx", "folder", "polars", "pandas"])
def test_every_format_gives_the_same_rows(kind, small_blocks, monkeypatch):
    monkeypatch.setattr(typed, "_CHUNK_CELLS", 400)
    where = ["year >= 2020", "region <> 'w' AND log_wage < 4"]
    design = load(saved(kind), "log_wage", ["age", "age2"], derive=DERIVE, where=where)
    kept = (YEAR >= 2020) & (REGION != "w") & (np.log(WAGE) < 4)
    expected = np.column_stack([AGE, AGE * AGE / 100, np.log(WAGE)])[kept]
    assert_allclose(
        sorted(np.column_stack([design.X, design.y]).tolist()), sorted(expected.tolist()), rtol=1e-14
    )
    assert f"--where left out {300 - kept.sum()} of 300 rows." in design.notices


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("x / 49", [-1.5 / 49, 1, 0]),
        ("1/2 + 1e1 - -X", [9, 59.5, 10.5]),
        ('pow("Net Pay", 1/2)', [math.sqrt(2), None, 2]),
        ("100000 * 100000 * `net pay`", [2e10, None, 4e10]),
        ("x > 0", [0, 1, 0]),
        ("(x > 0) * x", [0, 49, 0]),
        ("x IN (-1.5, 49) AND NOT x BETWEEN 40 AND 50", [1, 0, 0]),
        ("CASE WHEN x > 0 THEN ln(x) END", [None, math.log(49), None]),
        ("CASE s WHEN 'it''s' THEN 1 ELSE 0 END / 2", [0, 0.5, 0]),
        ("sqrt(x) > 1", [None, 1, 0]),
        ("x / x >= 1", [1, 1, None]),
        ('coalesce("net pay", 0) + round(x / 7, 1) + CAST(x AS int)', [0.8, 56, 4]),
        ("s IS NULL OR s IS NOT DISTINCT FROM 'a'", [1, 0, 1]),
        ("left(zip, 2)", ["01", "90", "00"]),
        ("zip::text = '01234' OR zip LIKE '9%'", [1, 1, 0]),
        ("upper(s) || '\\' || y", ["A\\1", "IT'S\\2", None]),
        ("day >= '2020-06-01'", [0, 1, None]),
        ("extract(year FROM day) + hour(day) * 100", [2020, 2721, None]),
        ("day::date = DATE '2021-05-06'", [0, 1, None]),
        ("flag AND x < 0", [1, 0, 0]),
        ("(x > 50) + (x > 60) - ((x > 1) + flag) + -(x = 0)", [-1, -1, -2]),
        ("pow(flag, 2) + if(x > 0, 2, 0)", [1, 2, 1]),
        ("extract(epoch FROM day) / 86400 > 18500", [0, 1, None]),
        ("s || '{}' = 'a{}'", [1, 0, None]),
        ("7", [7, 7, 7]),
        ("1 + 2 * x % 2 * 3", [-2, 1, 1]),
        ('mod(-7, "net pay") + 7 % -4 % 2', [0, None, -2]),
        ("x % 0.1", [math.fmod(-1.5, 0.1), math.fmod(49, 0.1), 0]),
        ("year(day) || '-' || month(day)", ["2020-1", "2021-5", None]),
        ("(x + 1)::text IN ('50', '-0.5')", [1, 1, 0]),
        ("concat('q', 1 + 1, length(x * 2))", ["q22", "q22", "q21"]),
        ("x * 1e-60 > 1e-59 OR x * 1e60 < -1e60", [1, 1, 0]),
    ],
)
def test_what_an_expression_gives(sql, expected):
    assert computed(sql) == [pytest.approx(e, rel=1e-15) if isinstance(e, float) else e for e in expected]


def test_no_digit_depends_on_the_block():
    table, sql = pl.DataFrame({"y": [49.0, 98.0, 0.3], "z": [3.0, 0.5, 3.0]}), "floor(y / 49) + pow(y, z) / 3"
    assert computed(sql, table) == computed(sql, [table[i] for i in range(3)])
    assert computed("y / 49", table)[:2] == [1, 2]


def test_dates_are_typed_or_iso_or_have_a_format():
    assert computed("day < '2020-02-01'", pl.DataFrame({"day": [date(2020, 1, 31)], "y": [1]})) == [1]
    Path("t.csv").write_text("day,y\n01/02/2020,1\n31/12/2019,2\n")
    with pytest.raises(TableError, match=r"line 2, column 1 .* not a date .*strptime"):
        computed("day > '2020-01-15'", "t.csv")
    assert computed("strptime(day, '%d/%m/%Y') > DATE '2020-01-15'", "t.csv") == [1, 0]


FORBIDDEN = [
    "x - avg(x)",
    "count(*)",
    "ln(x) OVER ()",
    "ln(x) OVER w",
    "lag(x)",
    "random()",
    "now()",
    "*",
    "coalesce(*)",
    "columns('^x')",
    "(SELECT 1)",
    "x IN (SELECT x FROM read_csv('small.csv'))",
    "(FROM read_csv('small.csv'))",
    "read_csv('small.csv')",
    "x) FROM read_csv('small.csv') --",
    "x; DROP TABLE self",
    "x /* note */",
    "x -- note",
    "self.x",
    "'open",
    "E'\\'' || x",
    "x ^ 2",
    "log(x)",
    "1e999",
    "",
    pytest.param("(" * 2000 + "x" + ")" * 2000, id="deep"),
    pytest.param("x" + "+x" * 5000, id="long"),
]


@pytest.mark.parametrize("sql", FORBIDDEN)
def test_only_row_wise_expressions_pass_whether_typed_or_stored(sql):
    with pytest.raises(TableError, match="--where"):
        ReadOptions(where=(sql,))
    with pytest.raises(TableError, match="--derive"):
        Reading.from_json({"expressions": {"derive": [["a", sql]]}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derive": "a=ln(x + 1.5)"}, r"line 2, derived column 'a': .* gives -inf"),
        ({"derive": ["a=sqrt(-x)", "b=a+1"], "features": ["b"]}, r"line 3, derived column 'b': .* gives nan"),
        ({"derive": "a=CAST(replace(s, 'a', '1') AS double)"}, r"line 3: .a=CAST.* fails"),
        ({"derive": "a=ln(z)"}, r"--derive 'a=ln\(z\)': small.csv has no column 'z'"),
        ({"derive": ["a=b", "b=a"]}, "no column 'a'"),
        ({"derive": "X=ln(x)"}, "has a column 'X' already"),
        ({"derive": ["a=x", "A=y"]}, "defines 'a' twice"),
        ({"derive": "x>=1"}, "takes a name and an expression"),
        ({"derive": "a=s::date"}, "name its format"),
        ({"where": "zip = '01234'"}, "'zip' is read as a number.*::text"),
        ({"where": "day >= 2020-06-01"}, "compares a date with a number"),
        ({"where": "day - DATE '2020-01-01' > 30"}, "compares a date with a number"),
        ({"where": "zip = 9007199254740993"}, "cannot hold"),
        ({"derive": "id=zip * 1e12", "where": "id % 2 = 0"}, "line 3, .* too many digits"),
        ({"where": "x + 1"}, "true or false"),
        ({"where": "x > 100"}, "--where left out 3 of 3 rows"),
    ],
)
def test_a_fault_is_named(options, message):
    with pytest.raises(TableError, match=message):
        load("small.csv", "y", **options)


def test_rows_that_are_filtered_out_are_not_looked_at():
    Path("t.csv").write_text("ok,g,x,y\n1,a,1,2\n0,b,0,oops\n,c,-1,3\n1,d,2,5\n1,a,4,6\n")
    design = load("t.csv", "y", ["g", "lx"], derive="lx=log2(x)", where="ok = 1")
    assert (design.names, design.X[:, -1].tolist()) == (["g=a", "g=d", "lx"], [0, 1, 2])
    assert design.notices == ["--where left out 2 of 5 rows, 1 of them for a missing or undefined value."]


def test_the_users_missing_values_are_the_files_and_not_the_results():
    Path("t.csv").write_text("x,y\n1,2\n0,3\n4,5\n")
    assert load("t.csv", "y", ["lx"], derive="lx=log2(x)", na=0).X.tolist() == [[0], [2]]


def test_by_default_the_source_of_the_target_is_no_feature_and_an_unused_column_is_named():
    assert load(TABLE, "log_wage", derive=DERIVE).names == ["age", "year", "age2"]
    assert "--derive 'age2' is not used" in load(TABLE, "log_wage", ["age"], derive=DERIVE).notices[0]
    assert_array_equal(load(TABLE, -1, ["age2"], derive=DERIVE).y, WAGE)


def test_the_first_table_settles_the_types_for_a_worker():
    Path("a.csv").write_text("code,y\nA1,1\nB,2\n")
    Path("b.csv").write_text("code,y\n007,3\n7,4\n")
    options = ReadOptions(where=("code <> '7'",))
    with read_table(list_files("a.csv"), options, Wanted(["y"])) as reader:
        choice = pickle.loads(pickle.dumps(reader.choice))
    with read_part(*list_files("b.csv"), options, choice) as part:
        assert [rows.values.tolist() for rows in part] == [[[3]]]


@pytest.mark.filterwarnings("ignore:With only")
def test_derived_columns_serve_in_every_role():
    derive = {"ly": "ln(wage)", "decade": "floor(age / 10)", "w": "1 / age", "cell": "region || year"}
    roles = {"features": ["year"], "categorical": ["decade"], "weights": "w", "cluster": "cell"}
    columns = {
        "ly": np.log(WAGE),
        "decade": AGE // 10,
        "w": 1 / AGE,
        "cell": np.char.add(REGION, YEAR.astype(str)),
    }
    found = censorctl.fit(TABLE, "ly", derive=derive, **roles)
    expected = censorctl.fit(pl.DataFrame(columns | {"year": YEAR}), "ly", **roles)
    assert found.coefficients == pytest.approx(expected.coefficients, rel=1e-10)
    assert found.standard_errors == pytest.approx(expected.standard_errors, rel=1e-10)


def test_a_word_for_a_limit_can_be_given_its_value():
    y = [str(value) if value > 3 else "ND" for value in WAGE]
    table = pl.DataFrame({"age": AGE, "y": y})
    with pytest.raises(TableError) as caught:
        censorctl.fit(table, "y", left=3)
    advice = re.search(r'derive="(.*)"', str(caught.value))[1]
    found = censorctl.fit(table, "y_cut", left=3, derive=advice.replace("<4", "<3"))
    expected = censorctl.fit(TABLE, "wage", features=["age"], left=3)
    assert found.coefficients == pytest.approx(expected.coefficients, rel=1e-8)


def test_a_model_predicts_from_the_raw_table_and_resumes():
    def run(*arguments, stdin=None, status=0):
        result = CliRunner().invoke(main, arguments, input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def predictions(*arguments, stdin):
        return np.array(
            run("predict", "m.json", "-", *arguments, stdin=stdin).stdout.split()[1:], dtype=float
        )

    options = ["--target", "log_wage", "--features", "age,age2", "--where", "year >= 2020"]
    options += [word for pair in DERIVE.items() for word in ("--derive", "=".join(pair))]
    run("fit", "-", *options, "--out", "m.json", stdin=TABLE[:200].write_csv())
    TABLE[200:].write_parquet("rest.parquet")
    run("fit", "rest.parquet", "--resume", "m.json", "--out", "m.json")
    X, kept = np.column_stack([np.ones(300), AGE, AGE**2 / 100]), YEAR >= 2020
    expected = X @ np.linalg.lstsq(X[kept], np.log(WAGE[kept]))[0]
    assert json.loads(Path("m.json").read_text())["reading"]["expressions"]["where"] == ["year >= 2020"]
    assert_allclose(predictions(stdin=TABLE.select("age").write_csv()), expected)
    assert_allclose(predictions(stdin=TABLE.select("age", age2=0).write_csv()), expected)
    assert_allclose(predictions(stdin=TABLE.drop("wage").write_csv(include_header=False)), expected)
    assert_allclose(predictions("--where", "age < 30", stdin=TABLE.write_csv()), expected[AGE < 30])
    for option, value in [("--where", "year < 2020"), ("--derive", "age2=age")]:
        assert re.match(
            f"Error: {option}",
            run("fit", "rest.parquet", "--resume", "m.json", option, value, status=2).stderr,
        )


def test_limits_make_a_tobit_fit_only_in_rows_that_pass_the_filter():
    table = TABLE.with_columns(
        y=pl.when(low := pl.col("wage") < 3).then(pl.lit("<3")).otherwise(pl.col("wage").cast(str))
    )
    for where, rows in [("wage >= 3", table.filter(~low)), ("age > 0", table)]:
        found, expected = (
            censorctl.fit(table, "y", features=["age"], where=where),
            censorctl.fit(rows, "y", features=["age"]),
        )
        assert found.standard_errors == pytest.approx(expected.standard_errors, rel=1e-9)
