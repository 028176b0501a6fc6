"""Expected values come from numpy's lstsq on the whole table."""

import gzip
import itertools
import json
import shlex

import numpy as np
import openpyxl
import polars as pl
import pytest
from click.testing import CliRunner

import censorctl
from censorctl.cli import main
from censorctl.reduction import selecting

ROWS = 30_000


def command(line, code=0, **options):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def regression(table, whole, target, features):
    """Return coefficients, standard errors, sigma and R², with the centre and the levels of the whole table."""

    def columns(name):
        if whole[name].dtype.is_numeric():
            return [table[name].to_numpy() - whole[name].median()]
        return [
            (table[name].cast(pl.String) == level).to_numpy() for level in whole[name].unique().sort()[1:]
        ]

    w = table["row_weight"].to_numpy() if "row_weight" in table.columns else np.ones(len(table))
    X, [y] = (
        np.column_stack([np.ones(len(w)), *(c for name in features for c in columns(name))]),
        columns(target),
    )
    A = X * np.sqrt(w)[:, None]
    sizes = np.linalg.norm(A, axis=0)
    inverse = np.linalg.pinv(A / sizes) / sizes[:, None]
    coef = inverse @ (y * np.sqrt(w))
    residual = w @ (y - X @ coef) ** 2
    sigma = np.sqrt(residual / (w.sum() - X.shape[1]))
    total = w @ (y - np.average(y, weights=w)) ** 2
    return coef, sigma * np.linalg.norm(inverse, axis=1), sigma, 1 - residual / total


def assert_same_fit(small, whole, target, features, errors=True):
    found, expected = (regression(table, whole, target, features) for table in (small, whole))
    assert np.abs((found[0] - expected[0]) / expected[1]).max() < 1e-6
    assert found[2:] == pytest.approx(expected[2:], rel=1e-8, abs=1e-10)
    if errors:
        np.testing.assert_allclose(found[1], expected[1], rtol=1e-7)


def effective_share(small):
    w = small["row_weight"].to_numpy()
    assert w.min() > 0
    return w.sum() ** 2 / (len(w) * (w @ w))


def make_table(rows=ROWS, seed=0):
    rng = np.random.default_rng(seed)
    a, b, group = (
        rng.normal(size=rows),
        rng.lognormal(size=rows),
        rng.choice(list("uvw"), rows, p=[0.8, 0.15, 0.05]),
    )
    y = a + b**0.5 + 2 * (group == "v") + rng.exponential(size=rows) * (1 + np.abs(a))
    ids = [f"{n:06}" for n in range(rows)]
    return pl.DataFrame({"id": ids, "a": a, "b": b, "n": rng.poisson(3, rows), "g": group, "y": y})


@pytest.fixture(scope="module")
def table():
    return make_table()


@pytest.fixture
def folder(tmp_path, monkeypatch, table):
    monkeypatch.chdir(tmp_path)
    table.write_csv("whole.csv")
    return tmp_path


def at(row, value, column):
    return pl.when(pl.int_range(pl.len()) == row).then(pl.lit(value)).otherwise(column).alias(column)


def rare_flags(table):
    flags = np.random.default_rng(1).random((4, len(table))) < 0.01
    return table.with_columns(**{f"f{i}": pl.Series(flag.astype(int)) for i, flag in enumerate(flags)})


HARD = {
    "plain": lambda t: t,
    "sorted": lambda t: t.sort("g", "y"),
    "offsets": lambda t: t.with_columns(pl.col("a") + 1e9, pl.col("y") - 1e7),
    "outliers": lambda t: t.with_columns(at(77, 1e9, "a"), at(5, -1e6, "y"), at(5, 1e5, "b")),
    "heavy tails": lambda t: t.with_columns(pl.col("b") / pl.col("a"), pl.col("y") / pl.col("a") ** 2),
    "rare levels": lambda t: (
        t.with_columns(at(9, "a", "g")).with_columns(at(10, "z", "g")).with_columns(at(29_000, "z", "g"))
    ),
    "two categories": lambda t: t.with_columns(n="level " + pl.col("n").cast(pl.String)),
    "rare pairs of indicators": rare_flags,
    "repeated rows": lambda t: t[np.repeat(np.arange(100), 300)],
}


@pytest.mark.parametrize("change", HARD.values(), ids=HARD)
def test_every_regression_is_that_of_the_whole_table(table, change):
    whole = change(table).drop("id")
    small = censorctl.reduce(whole, columns=whole.columns)
    assert small.columns == [*whole.columns, "row_weight"]
    assert len(small) < 500
    assert effective_share(small) >= 0.25
    for target in ("y", "a"):
        others = [name for name in whole.columns if name != target]
        for features in (others, *itertools.combinations(others[:4], 2)):
            assert_same_fit(small, whole, target, features)


@pytest.mark.parametrize("change", HARD.values(), ids=HARD)
def test_a_target_gives_that_one_model(table, change):
    whole = change(table).drop("id")
    small = censorctl.reduce(whole, columns=whole.columns, target="y")
    assert effective_share(small) >= 0.25
    assert_same_fit(small, whole, "y", whole.drop("y").columns, errors=False)


def test_rows_that_the_first_draw_lacks_are_found_by_another_read(table, monkeypatch):
    monkeypatch.setattr(selecting, "_MOST_POOL_ROWS", 0)
    whole = rare_flags(table).select("y", "^f.$")
    assert_same_fit(censorctl.reduce(whole), whole, "f0", ["f1", "f2", "f3", "y"])


def test_collinear_and_constant_columns_need_no_more_rows(table):
    whole = table.select("a", "b", "y", total=pl.col("a") + pl.col("b"), one=1.0)
    small = censorctl.reduce(whole)
    assert 20 <= len(small) <= 45  # Three columns and a constant have 10 moments.
    assert_same_fit(small, whole, "y", ["total", "b"])


def test_the_rows_are_the_tables_own_with_their_types(table):
    small = censorctl.reduce(table, columns=["y", "n", "g"], copy=["id"])
    assert small.columns == ["y", "n", "g", "id", "row_weight"]
    own = table[small["id"].cast(int)].select("y", "n", "g", "id")
    assert small.drop("row_weight").equals(own)
    assert small["n"].dtype == pl.Int64
    assert small["id"].is_sorted()


@pytest.mark.parametrize("categorical", [[], ["k"]], ids=["numbers", "labels"])
@pytest.mark.parametrize(
    ("first", "later"),
    [([True, False], [0, 2, 3]), (pl.Series([0, 1], dtype=pl.Int8), [5, 4000]), ([0, 1], [0.5, 1.5])],
    ids=["boolean", "narrow", "whole"],
)
def test_the_first_files_type_does_not_change_a_later_files_values(folder, table, first, later, categorical):
    for name, values in {"1.parquet": first, "2.parquet": later}.items():
        table[:600].select("y", k=pl.Series(values).gather(np.arange(600) % len(values))).write_parquet(name)
    small = censorctl.reduce(["1.parquet", "2.parquet"], ["y", "k"], categorical=categorical)
    if categorical:
        assert small["k"].n_unique() == len(first) + len(later)
    else:
        assert small["k"].dot(small["row_weight"]) == pytest.approx(600 * (0.5 + np.mean(later)))


def test_a_copied_column_of_mixed_kinds_keeps_each_files_values(folder, table):
    for name, kind in {"1": pl.Int64, "2": pl.Date, "3": pl.Boolean}.items():
        table[:1].select("y", k=pl.lit(1).cast(kind)).write_parquet(f"{name}.parquet")
    command("reduce ?.parquet --columns y --copy k --out small.parquet")
    command("fit whole.csv --target a --features y --out model.json")
    command("predict model.json ?.parquet --copy k --out predicted.parquet")
    for name in ("small.parquet", "predicted.parquet"):
        assert pl.read_parquet(name)["k"].to_list() == ["1", "1970-01-02", "true"]


def test_a_workbook_holds_every_digit(folder, table):
    whole = table.select("y", pl.col("a") + 1e10, id=pl.int_range(pl.len()) + 2**60)
    whole.write_parquet("whole.parquet")
    command("reduce whole.parquet --columns y,a --copy id --out small.xlsx")
    for y, a, label, _ in list(openpyxl.load_workbook("small.xlsx").active.values)[1:]:
        assert (y, a, int(label)) == whole.row(int(label) - 2**60)


def test_the_printed_command_keeps_a_label_that_looks_missing(folder, table):
    table.with_columns(pl.col("g").replace("v", "NA")).write_csv("whole.csv")
    printed = command("reduce whole.csv --columns y,g --not-na NA --out small.csv").stdout
    refit = json.loads(command(printed.split("censorctl ")[-1] + " --json").stdout)
    assert refit["observations"] == pytest.approx(ROWS)


def test_more_rows_and_other_seeds(table):
    first, again, other = (censorctl.reduce(table, columns=["a", "y"], seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    more = censorctl.reduce(table, columns=["a", "y"], rows=1000)
    assert 1000 <= len(more) <= 1020
    assert_same_fit(more, table, "y", ["a"])


@pytest.mark.parametrize(
    ("rows", "columns", "asked"), [(1, 2, None), (30, 3, None), (50, 90, None), (500, 2, 900)]
)
def test_a_small_table_comes_back_whole(rows, columns, asked):
    whole = pl.DataFrame(np.random.default_rng(0).normal(size=(rows, columns)), orient="row")
    assert censorctl.reduce(whole, rows=asked).equals(whole.with_columns(row_weight=1.0))


def test_short_files_with_too_many_moments_come_back_whole(folder, monkeypatch):
    monkeypatch.delattr("censorctl.reduction.reducing.Moments")  # They would take most of the memory.
    whole = pl.DataFrame(np.random.default_rng(0).normal(size=(40, 75)))
    whole = whole.with_columns(g=pl.Series(list("zyxw")).gather(np.arange(40) // 10), id=np.arange(40))
    whole[:20].write_parquet("1.parquet")
    whole[20:].write_parquet("2.parquet")
    small = censorctl.reduce(["1.parquet", "2.parquet"], whole.columns[:-1], copy="id")
    assert small.equals(whole.with_columns(row_weight=1.0))


def test_a_pandas_category_of_digits_stays_a_category(table):
    pd = pytest.importorskip("pandas")
    whole = pd.DataFrame({"y": table["y"].to_numpy(), "k": pd.Categorical(table["n"].to_numpy() % 3)})
    small = censorctl.reduce(whole, ["y", "k"])
    refit = censorctl.fit(small, "y", features="k", weights="row_weight", weight_kind="frequency")
    means = whole.groupby("k", observed=True)["y"].mean().to_numpy()
    assert list(refit.coefficients.values()) == pytest.approx([means[0], *(means[1:] - means[0])])


def test_too_many_moments_are_refused_with_the_way_out():
    whole = pl.DataFrame(np.random.default_rng(0).normal(size=(8000, 80)))
    with pytest.raises(censorctl.FitError, match=r"3,321 distinct moments.*`target`"):
        censorctl.reduce(whole)
    assert_same_fit(
        censorctl.reduce(whole, target="column_0"), whole, "column_0", whole.columns[1:], errors=False
    )


def test_an_agreement_that_rounding_rules_out_is_not_claimed(table):
    whole = table.select("a", "b", near=(pl.col("a") + pl.col("b")).round(10))
    with pytest.warns(censorctl.FitWarning, match="agree only to"):
        small = censorctl.reduce(whole)
    assert_same_fit(small, whole, "a", ["b"])


def test_a_failed_calibration_writes_nothing(folder, monkeypatch):
    monkeypatch.setattr(selecting, "_MOST_SPREAD", 0.5)
    monkeypatch.setattr(selecting, "_MOST_ROUNDS", 3)
    (folder / "small.csv").write_text("earlier")
    assert "no positive weights" in command("reduce whole.csv --out small.csv", code=2).stderr
    assert (folder / "small.csv").read_text() == "earlier"


@pytest.mark.parametrize("out", ["small.csv", "small.parquet", "small.tsv.gz", "small.xlsx"])
def test_the_printed_command_refits_with_the_whole_tables_errors(folder, out):
    printed = command(f"reduce whole.csv --columns y,a,g --categorical n --copy id --out {out}").stdout
    assert all(
        word in " ".join(printed.split()) for word in ("robust", "quantiles", "not listed", "not anonymised")
    )
    refit = command(printed.split("censorctl ")[-1] + " --json")
    assert "Warning" not in refit.stderr
    whole = json.loads(command("fit whole.csv --target y --features a,g --categorical n --json").stdout)
    for key in ("coefficients", "standard_errors", "sigma", "r_squared"):
        assert json.loads(refit.stdout)[key] == pytest.approx(whole[key], rel=1e-8)


def test_standard_input_with_missing_values(folder, table):
    whole = table.with_columns(at(3, None, "a"), at(20_000, None, "g"))
    text = whole.write_csv(separator=";").replace(".", ",")
    result = command("reduce - --columns a,g,y --copy id --out small.csv.gz", input=text)
    assert "2 rows with a missing value" in result.stdout
    small = pl.read_csv(
        gzip.decompress((folder / "small.csv.gz").read_bytes()), schema_overrides={"id": pl.String}
    )
    assert small.drop("row_weight").equals(whole.select("a", "g", "y", "id")[small["id"].cast(int)])
    assert_same_fit(small, whole.drop_nulls(), "y", ["a", "g"])


def test_many_files_give_the_same_rows_whatever_the_jobs(folder, table):
    whole = table.sort("g")
    for number, part in enumerate(whole.iter_slices(11_000)):
        part.write_parquet(f"part{number}.parquet")
    for jobs in (1, 2):
        command(f"reduce part*.parquet --columns a,g,y --copy id --jobs {jobs} --out {jobs}.parquet")
    small = pl.read_parquet("1.parquet")
    assert small.equals(pl.read_parquet("2.parquet"))
    assert small["y"].equals(table["y"][small["id"].cast(int)])
    assert_same_fit(small, whole, "y", ["a", "g"])


def test_derived_columns_and_a_filter(table):
    small = censorctl.reduce(table, columns=["y", "a", "aa"], derive={"aa": "a * a"}, where="n > 2")
    assert_same_fit(small, table.filter(pl.col("n") > 2).with_columns(aa=pl.col("a") ** 2), "y", ["a", "aa"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("whole.csv --out whole.csv", "would overwrite"),
        ("whole.csv --out s.csv --rows 0", "--rows takes"),
        ("whole.csv --out s.csv --seed -1", "--seed takes"),
        ("whole.csv --out s.csv --columns a,zz", "no column 'zz'"),
        ("whole.csv --out s.csv --copy zz", "no column 'zz'"),
        ("weighted.csv --out s.csv", "--exclude row_weight"),
        ("words.csv --out s.csv", "--columns"),
        ("limits.csv --out s.csv --target y", "Tobit"),
    ],
)
def test_bad_requests_are_refused_by_name(folder, options, message):
    (folder / "weighted.csv").write_text("a,row_weight\n1.5,2\n3.5,4\n")
    (folder / "words.csv").write_text("g,h\nu,v\nw,x\n")
    (folder / "limits.csv").write_text("x,y\n1.5,<4\n2.5,5\n3,6\n")
    assert message in command(f"reduce {options}", code=2).stderr
    assert not (folder / "s.csv").exists()


def test_notes_name_the_options_of_reduce(folder):
    notes = command("reduce whole.csv --out s.csv --rows 5").stderr
    assert "--columns can name" in notes
    assert "--rows 5 is too few" in notes


def test_protein_needs_about_three_rows_for_each_moment(shared_data):
    whole = pl.read_csv(shared_data("CASP.csv"))
    small = censorctl.reduce(shared_data("CASP.csv"))
    assert 2.5 * 66 < len(small) < 4 * 66
    assert effective_share(small) >= 0.25
    for target in whole.columns:
        assert_same_fit(small, whole, target, whole.drop(target).columns)
