"""What a fit gets from the reader: limits in the target, side columns, data frames and many files."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

from censorctl.reader import ReadOptions, TableError
from censorctl.reader.reading import (
    LateLimitError,
    SideColumn,
    Tally,
    Wanted,
    list_files,
    read_part,
    read_table,
    united_features,
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")
    return path


def read(sources, options=None, **wanted):
    """Return the finished reader, and its values as a list."""
    with read_table(list_files(sources), options or ReadOptions(), Wanted(["y"], **wanted)) as reader:
        return reader, np.concatenate([rows.values for rows in reader]).tolist()


def names(reader):
    return reader.schema(intercept=False).names


def test_limits_become_bounds():
    reader, values = read(write("t.csv", "x;y\n1;<4\n2;<= 0,5\n3;>100\n4;≥ -2\n5;7,5\n6;<NA>\n"))
    assert values == [[1, -inf, 4], [2, -inf, 0.5], [3, 100, inf], [4, -2, inf], [5, 7.5, 7.5]]
    assert (reader.limits, reader.tally.limit_cells, reader.tally.rows_skipped) == (True, 4, 1)


def test_a_late_limit_asks_for_a_new_start(small_blocks):
    write("t.csv", "x,y\n" + "1,2.5\n" * 900 + "3,<4\n" + "1,2.5\n" * 100)
    with pytest.raises(LateLimitError, match=r"line 902, column 2"):
        read("t.csv")
    assert read("t.csv", limits=True)[1][899:901] == [[1, 2.5, 2.5], [3, -inf, 4]]


@pytest.mark.parametrize(("row", "message"), [("1,<LOD", "without a number"), ("<4,1", "only the target")])
def test_no_advice_is_to_drop_a_limit(row, message):
    with pytest.raises(TableError, match=message) as caught:
        read(write("t.csv", f"x,y\n1,2\n2,3\n{row}\n"))
    assert "--na" not in str(caught.value)


def test_dropping_limits_gets_a_warning():
    reader, values = read(write("t.csv", "x,y\n1,5\n2,<4\n"), ReadOptions(na=("<4",)))
    assert values == [[1, 5]]
    assert "biases" in reader.warnings[0]


def test_side_columns_and_lines_follow_the_rows_that_are_kept():
    write("t.csv", "x,W,g,y\n1,2,a,3\n,2,b,3\n\n4,,7.0,5\n6,inf,,7\n")
    side = [SideColumn("w", skip_missing=False), SideColumn("g", text=True)]
    with read_table(list_files("t.csv"), ReadOptions(), Wanted(["y"], side=side)) as reader:
        (rows,) = reader
        assert str(reader.error(rows.lines[1], "W", "bad")) == "t.csv, line 5, column 2 ('W'): bad"
    assert (rows.values.tolist(), rows.side[1].to_list()) == ([[1, 3], [4, 5]], ["a", "7"])
    assert_array_equal(rows.side[0], [2, nan])


COLUMNS = {"id": [1, 2, 3], "x": [1.125, None, 3.5], "flag": [True, False, True], "g": ["u", "v", "w"]}


@pytest.mark.parametrize(
    "make", [pl.DataFrame, pd.DataFrame, lambda data: pd.DataFrame(data).convert_dtypes()]
)
def test_a_data_frame_goes_by_the_rules_of_a_file(make):
    reader, values = read(make(COLUMNS | {"y": [2, 3, 5]}))
    assert (names(reader), values) == (["x", "flag"], [[1.125, 1, 2], [3.5, 1, 5]])
    assert [notice.split(":")[0] for notice in reader.notices[:2]] == ["Left out 'id'", "Left out 'g'"]


def test_the_types_of_pandas():
    frame = pd.DataFrame(
        {
            "grade": pd.Categorical([10, 20, 10]),
            "mixed": pd.Series([1.125, "2", 3], dtype=object),
            "when": pd.date_range("2020-01-01", periods=3, tz="+05:30"),
            "month": pd.period_range("2020-01", periods=3, freq="M"),
            "wait": pd.to_timedelta([1, 2, 3], "s"),
            "z": [1j, 2j, 3j],
            "y": [1.5, "<4", 6],
        }
    ).set_index(pd.Index([7, 7, 2]))
    assert read(frame)[1] == [[1.125, 1.5, 1.5], [2, -inf, 4], [3, 6, 6]]
    assert names(read(frame, features=["grade"])[0]) == ["grade=10", "grade=20"]


def test_what_is_no_data_frame_is_refused():
    with pytest.raises(TableError, match="not a ndarray"):
        read(np.ones((3, 2)))


@pytest.fixture
def parts():
    write("d/part-1.csv", "x,g,y\n")
    write("d/part-2.csv", "x,g,y\n1.5,b,2\n,b,1\n")
    write("d/part-3.csv", "")
    write("d/part-10.csv", "Y;G;X\n4;a;2,5\n")
    pl.DataFrame({"g": ["c", "b"], "y": [6, 8], "x": [3.5, 4.5]}).write_parquet("d/part-11.parquet")
    for other in ("_SUCCESS", ".part-2.csv.crc", "README.txt"):
        write(f"d/{other}", "no table")


@pytest.mark.parametrize("sources", ["d", "d/part-*", ["d/part-?.csv", Path("d/part-10.csv"), "d/*.parquet"]])
def test_files_are_matched_by_name_and_their_categories_united(parts, sources):
    reader, values = read(sources, features=["x", "g"])
    assert values == [[1.5, 0, 2], [2.5, 1, 4], [3.5, 2, 6], [4.5, 0, 8]]
    assert reader.schema(True).features[1].categories == ("b", "a", "c")
    assert "Skipped 1 of 5 rows" in reader.notices[-1]


def test_workers_elsewhere_read_what_one_reader_does(parts, monkeypatch):
    files = [file.anchored() for file in list_files("d")]
    with read_table(files, ReadOptions(), Wanted(["y"], ["x", "g"])) as reader:
        files, choice = pickle.loads(pickle.dumps((files, reader.choice)))
    monkeypatch.chdir("d")
    features, total, targets = [], Tally(), []
    for file in files:
        with read_part(file, ReadOptions(), choice) as part:
            targets += [y for rows in part for y in rows.values[:, -1]]
        features, total = [*features, part.schema(True).features], total + part.tally
    assert (targets, united_features(features)[1].categories) == ([2, 4, 6, 8], ("b", "a", "c"))
    assert total.conclude("d") == ["Skipped 1 of 5 rows for a missing value: 'x' in 1."]


@pytest.mark.parametrize("sources", ["k=0/d", "k=0/d/**/*.parquet", "k=0/d/year=*", "k=0/d/**"])
def test_partition_folders_are_columns(sources):
    for year, city in [(2020, "New%20York"), (2021, "Rome"), (2021, "__HIVE_DEFAULT_PARTITION__")]:
        (folder := Path(f"k=0/d/year={year}/city={city}")).mkdir(parents=True)
        pl.DataFrame({"y": [year / 2]}).write_parquet(folder / "0.parquet")
    reader, values = read(sources, categorical=["city"])
    assert (names(reader), values) == (
        ["year", "city=New York", "city=Rome"],
        [[2020, 0, 1010], [2021, 1, 1010.5]],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z,y\n1,2\n", "b.csv has no column 'x'"),
        ("x,y\nred,2\n", "b.csv, line 2"),
        ("1,2,3\n", "b.csv has no header"),
    ],
)
def test_a_file_that_disagrees_is_named(text, message):
    with pytest.raises(TableError, match=message):
        read([write("a.csv", "x,y\n1,2\n3,4\n5,6\n"), write("b.csv", text)])


def test_a_folder_further_up_gives_a_column_only_if_it_is_asked_for():
    path = write("year=2020/t.csv", "x,y\n1,2\n")
    assert (read(path)[1], read(path, features=["year"])[1]) == ([[1, 2]], [[2020, 2]])


def test_what_many_files_say_is_said_once():
    files = [write("a.csv", "x,y\n1,2\n"), *(write(f"b{i}.csv", "x,z,y\n1,2,3\n") for i in range(3))]
    assert read(files)[0].warnings == ["b0.csv and 2 more: Left out 'z', which the first file lacks."]


def test_a_short_first_file_does_not_decide_alone_what_a_column_holds():
    reader, values = read([write("a.csv", "id,x,y\n1,,2\n"), write("b.csv", "id,x,y\n2,5,6\n3,7,8\n")])
    assert (names(reader), values) == (["x"], [[5, 6], [7, 8]])


@pytest.mark.parametrize(
    ("source", "message"),
    [("*.csv", "no file matches"), (".", "holds no table"), (["-", "t.csv"], "cannot read t.csv")],
)
def test_nothing_to_read(source, message):
    with pytest.raises(TableError, match=message):
        list_files(source)


@pytest.mark.parametrize(("word", "limits"), [("ND", None), ("b.d.l.", None), ("ND", True), ("neg", True)])
def test_no_advice_is_to_drop_a_nondetect(word, limits):
    with pytest.raises(TableError, match="write that limit") as caught:
        read(write("t.csv", f"x,y\n1,2\n2,3\n3,{word}\n"), limits=limits)
    assert "--na" not in str(caught.value)


def test_dropping_nondetects_from_a_tobit_fit_gets_a_warning():
    write("t.csv", "x,y\n1,2\n2,3\n3,BDL\n")
    assert "biases" in read("t.csv", ReadOptions(na=("BDL",)), limits=True)[0].warnings[0]


def test_rows_that_prepare_leaves_out_teach_no_label_and_codes_run_over_the_files():
    files = [
        write("a.csv", "g,w,c,y\na,0,p,1\nb,1,7,\n,0,q,3\n"),
        pl.DataFrame({"g": ["c", "b"], "w": 1, "c": [8, 7], "y": 4}),
    ]

    def prepare(values, side):
        values[np.isnan(values[:, -1]), -1] = 2
        return side[0] == 0

    side = [SideColumn("w"), SideColumn("c", text=True, coded=True)]
    with read_table(list_files(files), ReadOptions(), Wanted(["y"], ["g"], side=side)) as reader:
        reader.prepare = prepare
        found = np.concatenate([np.column_stack([rows.values, rows.side[1]]) for rows in reader])
    assert found.tolist() == [[0, 2, 0], [1, 4, 1], [0, 4, 0]]
    assert (names(reader), reader.side_labels("c")) == (["g=b", "g=c"], ["7", "8"])
    assert (reader.tally.rows_read, reader.tally.rows_skipped, reader.tally.rows_left_out) == (5, 1, 1)


def test_without_a_target_copied_columns_keep_their_types_and_follow_the_rows():
    frame = pl.DataFrame(
        {"x": [1, None, 3], "big": [2**60 + 1, 2, 3], "zip": ["007", "8", " 9"], "ok": [True, True, None]}
    )
    with read_table(list_files(frame), ReadOptions(), Wanted([], copy=["big", "ZIP", "4"])) as reader:
        (rows,) = reader
    assert rows.values.tolist() == [[1], [3]]
    assert [column.to_list() for column in rows.copied] == [[2**60 + 1, 3], ["007", " 9"], [True, None]]
    assert reader.stored_types == dict(frame.schema)
