import base64
import datetime
import gzip
import io
import pickle
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pytest

from censorctl.reader import ReadOptions, TableError, load_design
from censorctl.reader.formats import row_groups, typed, workbook

MATRIX = np.random.default_rng(0).normal(size=(2500, 3))


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(typed, "_CHUNK_CELLS", 300)
    monkeypatch.setattr(workbook, "_CHUNK_CELLS", 300)


def whole(path, target, **arguments):
    design = load_design(path, target, intercept=False, **arguments)
    return np.column_stack([design.X, design.y])


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "array",
    [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">f8"), MATRIX.astype("f4"), (MATRIX * 9).astype("i2")],
    ids=["c", "fortran", "big-endian", "float32", "int16"],
)
def test_npy_matrices(tmp_path, array):
    np.save(tmp_path / "t.npy", array)
    np.testing.assert_array_equal(whole(tmp_path / "t.npy", -1), array)


def test_npy_records_and_a_missing_value_in_single_precision(tmp_path):
    records = np.array(
        [(1.5, b"u", 2), (-99.9, b"v", 3), (2.5, b"v", 5)], [("x", "f4"), ("c", "S1"), ("y", "i8")]
    )
    np.save(tmp_path / "t.npy", records)
    assert whole(tmp_path / "t.npy", "y", features=["x", "c"], na=[-99.9]).tolist() == [
        [1.5, 1, 0, 2],
        [2.5, 0, 1, 5],
    ]


@pytest.mark.parametrize(
    "array", [np.array([[{}, 1]]), np.zeros((2, 2, 2)), np.zeros((2, 2), complex), np.zeros((3, 0))]
)
def test_other_arrays_are_refused(tmp_path, array):
    np.save(tmp_path / "t.npy", array)
    with pytest.raises(TableError, match=r"t\.npy"):
        load_design(tmp_path / "t.npy", 1)


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_parquet_is_known_by_its_content(tmp_path, compress):
    path = tmp_path / "[a]*.data"
    pl.DataFrame(MATRIX, ["a", "b", "y"]).write_parquet(path, row_group_size=777)
    path.write_bytes(compress(path.read_bytes()))
    np.testing.assert_array_equal(whole(path, "Y"), MATRIX)


@pytest.mark.parametrize("size", [100, 500, 2500])
def test_parquet_is_read_whole_at_any_size_of_row_group(tmp_path, size):
    path = tmp_path / "t.parquet"
    pl.DataFrame(MATRIX, ["a", "b", "y"]).write_parquet(path, row_group_size=size)
    assert row_groups.row_group_sizes(path) == [size] * (2500 // size)
    np.testing.assert_array_equal(whole(path, "y"), MATRIX)
    path.write_bytes(path.read_bytes()[:-100] + path.read_bytes()[-8:])
    with pytest.raises(TableError, match="not a readable Parquet file"):
        whole(path, "y")


def test_parquet_types(tmp_path):
    frame = pl.DataFrame(
        {
            "flag": [True, False, True],
            "day": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
            "wait": [datetime.timedelta(days) for days in (1, 2, 3)],
            "kind": pl.Series(["u", "v", "u"], dtype=pl.Categorical),
            "nested": [[1], [2], None],
            "nothing": [None] * 3,
            "price": pl.Series(["1.25", "2.50", None]).cast(pl.Decimal(9, 2)),
            "y": [1, 2, 3],
        }
    )
    frame.write_parquet(tmp_path / "t.parquet")
    assert whole(tmp_path / "t.parquet", "y").tolist() == [[1, 1.25, 1], [0, 2.5, 2]]
    assert len(load_design(tmp_path / "t.parquet", "y", features=["kind", "day", "wait"]).names) == 6
    with pytest.raises(TableError, match=r"row 1, column 2 \('day'\)"):
        load_design(tmp_path / "t.parquet", "day")


def test_a_long_workbook_with_a_title_and_totals(tmp_path):
    matrix = MATRIX.round(3)
    rows = [
        ["Report"],
        [],
        [None, "a", "b", "y"],
        *([None, *row] for row in matrix.tolist()),
        ["Total", 1, 2, 3],
    ]
    path = save_workbook(tmp_path / "t.xlsx", notes=[["Read me"]], data=rows)
    np.testing.assert_array_equal(whole(path, "y"), matrix)
    np.testing.assert_array_equal(whole(path, "y", options=ReadOptions(decimal=",")), matrix)


def test_workbook_sheets_and_faults(tmp_path):
    first, second = [["x", "y"], [1, 2], [3, "#N/A"], ["4", 5]], [["x", "y"], [1, 2], [2, 3], ["four", 5]]
    path = save_workbook(tmp_path / "t.xlsx", first=first, second=second)
    assert whole(path, "y").tolist() == [[1, 2], [4, 5]]
    assert "--sheet" in load_design(path, "y").notices[0]
    with pytest.raises(TableError, match=r"row 4, column 1 \('x'\): 'four'"):
        load_design(path, "y", options=ReadOptions(sheet="Second"))
    with pytest.raises(TableError, match="no sheet 'third'"):
        load_design(path, "y", options=ReadOptions(sheet="third"))


@pytest.mark.parametrize("name", ["t.npy", "t.parquet", "t.xlsx"])
def test_a_file_cut_short_is_named(tmp_path, name):
    np.save(tmp_path / "t.npy", MATRIX)
    pl.DataFrame(MATRIX).write_parquet(tmp_path / "t.parquet")
    save_workbook(tmp_path / "t.xlsx", data=MATRIX[:50].tolist())
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-500])
    with pytest.raises(TableError, match=f"{name} is not a readable"):
        load_design(tmp_path / name, 1)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("t.csv")).size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


CSV = b"x,y\n1,2\n3,5\n"


@pytest.mark.parametrize(
    "members",
    [
        {"t.csv": CSV},
        {"set/t.data": CSV, "set/t.names": "x: size", "Index": "", "Readme.txt": "", "__MACOSX/._t.data": ""},
        {"t.csv.gz": gzip.compress(CSV)},
        {"inner.zip": zipped(table=CSV)},
    ],
)
def test_a_zip_that_holds_one_table(read, members):
    assert read(zipped(**members)).y.tolist() == [2, 5]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (zipped(**{"a.csv": CSV, "b.csv": CSV}), "2 tables: 'a.csv', 'b.csv'"),
        (zipped(), "no table"),
        (zipped(**{"content.xml": "", "mimetype": ""}), "OpenDocument"),
        (
            zipped(**{"[Content_Types].xml": "", "_rels/.rels": "http://purl.oclc.org/ooxml/"}),
            "Strict Open XML",
        ),
        (tarred(CSV), "tar archive"),
        (pickle.dumps([1, 2]), "pickle"),
        (b"ARROW1\0\0", "Feather"),
        (b"SQLite format 3\0", "SQLite"),
        ('{"x": 1, "y": 2}\n{"x": 3, "y": 5}\n', "JSON"),
        ('[\n {"x": 1}\n]'.encode("utf-16"), "JSON"),
        ("[[1, 2], [3, 5]]", "JSON"),
        ("<!DOCTYPE html>\n<p>1,2</p>", "HTML"),
        ("% about\n@RELATION t\n@attribute x real\n@DATA\n1,2\n", "ARFF.*--skip-lines 1-4"),
        ("+1 1:0.5 7:2\n-1 3:1\n", "LIBSVM"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
    ],
    ids=range(15),
)
def test_a_format_that_we_do_not_read_is_named(read, content, name):
    with pytest.raises(TableError, match=name):
        read(content, "1")


@pytest.mark.parametrize("content", ["2 10:30\n5 11:45\n", "[y],[x]\n2,1\n5,3\n", "{y},x\n2,1\n5,3\n"])
def test_a_table_that_resembles_such_a_format_is_read(read, content):
    assert read(content, "1", features=["2"]).y.tolist() == [2, 5]


def test_odd_parquet_columns_do_not_make_a_file_unreadable(tmp_path, capfd):
    path = tmp_path / "t.parquet"
    when = pl.Series([0, 1], dtype=pl.Datetime("us", "Israel"))
    columns = {"^x.*$": [1.0, 3.0], "*": ["u", "v"], "raw": [b"\xff", b""], "t": when, "y": [2, 5]}
    pl.DataFrame([pl.Series(name, cells) for name, cells in columns.items()]).write_parquet(path)
    # polars cannot write the offset that pandas does, so it replaces a zone of equal length in the schema.
    schema = re.search(rb"/////[A-Za-z0-9+/]{100,}=*", path.read_bytes())[0]
    with_offset = base64.b64encode(base64.b64decode(schema).replace(b"Israel", b"+05:30"))
    assert with_offset != schema
    path.write_bytes(path.read_bytes().replace(schema, with_offset))
    assert whole(path, "y").tolist() == [[1, 2], [3, 5]]
    assert len(load_design(path, "y", features=["*", "raw", "t"]).names) == 4
    assert capfd.readouterr().err == ""


def test_a_parquet_name_that_looks_like_a_pattern_means_its_own_column(tmp_path):
    columns = {"^x.*$": [1, 3], "x1": [7, 9], "0": [4, 6], "y": [2, 5]}
    pl.DataFrame([pl.Series(name, cells) for name, cells in columns.items()]).write_parquet(
        tmp_path / "t.parquet"
    )
    assert whole(tmp_path / "t.parquet", "y").tolist() == [[1, 7, 4, 2], [3, 9, 6, 5]]


@pytest.mark.skipif(not hasattr(pl, "Extension"), reason="this polars reads such a column as its numbers")
def test_a_period_of_pandas_is_not_a_feature(tmp_path):
    period = pl.Series([600, 601]).ext.to(pl.Extension("pandas.period", pl.Int64, '{"freq": "M"}'))
    pl.DataFrame({"x": [1, 3], "p": period, "y": [2, 5]}).write_parquet(tmp_path / "t.parquet")
    assert whole(tmp_path / "t.parquet", "y").tolist() == [[1, 2], [3, 5]]


def test_a_line_break_in_a_name_and_formulas_without_values(tmp_path):
    rows = [["net_x000D_\nsales", "c", "y"], [1, "=A2*2", 2], [3, "=A3*2", 5]]
    path = save_workbook(tmp_path / "t.xlsx", data=rows)
    design = load_design(path, "y")
    assert design.names == ["intercept", "net sales"]
    assert "'c': formulas without stored values" in design.notices[0]
    with pytest.raises(TableError, match=r"row 2, column 2 .*formula has no stored value"):
        load_design(path, "y", features=["c"])
