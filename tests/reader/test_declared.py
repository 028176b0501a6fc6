"""What a file or a folder declares is obeyed or refused, and a file may not change while it is read."""

import gzip
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from censorctl.reader import ReadOptions, TableError, load_design
from censorctl.reader.formats import typed, workbook
from censorctl.reader.reading import Wanted, list_files, read_table


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def part(path, y):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"y": [y]}).write_parquet(path)


def commit(version, *actions):
    Path("t/_delta_log").mkdir(parents=True, exist_ok=True)
    Path(f"t/_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta():
    """A table in which 1 was overwritten by 3, and 4 never committed."""
    for y in (1, 2, 3, 4):
        part(f"t/k=a b/{y}.parquet", y)
    commit(
        0,
        {"metaData": {"partitionColumns": ["k"]}},
        *({"add": {"path": f"k=a%20b/{y}.parquet"}} for y in (1, 2)),
    )
    commit(1, {"add": {"path": "k=a%20b/3.parquet"}}, {"remove": {"path": "k=a%20b/1.parquet"}})


@pytest.mark.parametrize("source", ["t", ".", "t/k=a b", "t/*/*.parquet", "t/**"])
def test_a_delta_log_is_obeyed(delta, source):
    assert load_design(source, "y").y.tolist() == [2, 3]


def test_a_delta_log_holds_through_a_link_and_for_other_formats(delta):
    os.symlink("t/k=a b", "link")
    Path("t/export.csv").write_text("y,k\n9,a\n")
    for source in ("link", "t"):
        assert load_design(source, "y").y.tolist() == [2, 3]
    assert load_design("t/*.csv", "y").y.tolist() == [9]


def test_a_delta_log_may_start_at_a_checkpoint(delta):
    Path(f"t/_delta_log/{0:020}.json").unlink()
    with pytest.raises(TableError, match="Delta Lake table whose log cannot be read"):
        load_design("t", "y")
    actions = [{"add": {"path": f"k=a%20b/{y}.parquet"}} for y in (1, 2)]
    actions += [
        {"protocol": {"minReaderVersion": 1}},
        {"metaData": {"configuration": [{"key": "a", "value": "b"}]}},
    ]
    pl.DataFrame(actions).write_parquet(f"t/_delta_log/{0:020}.checkpoint.parquet")
    assert load_design("t/**/*.parquet", "y").y.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("action", "obstacle"),
    [
        ({"add": {"path": "k=a%20b/2.parquet", "deletionVector": {"cardinality": 1}}}, "deletion vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"metaData": {"partitionColumns": ["year"]}}, "partitions that are no folders"),
        ({"protocol": {"readerFeatures": ["v2Checkpoint"]}}, "the features 'v2Checkpoint'"),
        ({"add": {"path": "k=1/gone.parquet"}}, "files that are not in its folder"),
    ],
)
def test_a_delta_table_that_its_files_do_not_describe_is_refused(delta, action, obstacle):
    commit(2, action)
    with pytest.raises(TableError, match=f"Delta Lake table with {obstacle}"):
        load_design("t", "y")


@pytest.mark.parametrize(
    ("marker", "name"),
    [
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
        ("snapshot/snapshot-1", "Paimon"),
    ],
)
def test_other_logs_are_refused_unless_the_files_are_named(marker, name):
    part("t/data/0.parquet", 1)
    Path("t", marker).parent.mkdir()
    Path("t", marker).touch()
    for source in ("t", "t/data", "t/**/*.parquet"):
        with pytest.raises(TableError, match=name):
            load_design(source, "y")
    assert name in load_design("t/data/0.parquet", "y").notices[0]


def test_a_pattern_passes_over_unfinished_output_unless_it_spells_the_folder():
    part("_work/out/0.parquet", 1)
    part("_work/out/_temporary/0/task/0.parquet", 2)
    for source in ("_work/out", "_work/out/**/*.parquet", "_work/**", "_w*/*"):
        assert load_design(source, "y").y.tolist() == [1]
    assert load_design("_work/*/_temporary/**/*.parquet", "y").y.tolist() == [2]
    assert "_temporary" in load_design(list(Path().rglob("*.parquet")), "y").notices[0]


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["4", "6"]), "pandas"])
def test_a_parquet_category_of_digits_is_a_category(kind):
    marked = {"columns": [{"field_name": "size", "pandas_type": "categorical"}]}
    size = pl.Series([4, 6, 4]) if kind == "pandas" else pl.Series(["4", "6", "4"], dtype=kind)
    metadata = {"pandas": json.dumps(marked)} if kind == "pandas" else None
    pl.DataFrame({"size": size, "y": [1, 2, 4]}).write_parquet("t.parquet", metadata=metadata)
    assert load_design("t.parquet", "y", features=["size"]).names == ["intercept", "size=6"]
    with read_table(list_files("t.parquet"), ReadOptions(), Wanted(["y"], ["size"])) as reader:
        assert reader.stored_types["size"] == (pl.Categorical if kind == "pandas" else kind)


def save_with_formula(value, calculation, prefixed=False):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1, 0], [2, 5], [3, "=2*A4"]):
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("t.xlsx", "w") as edited:
        for name in plain.namelist():
            text = plain.read(name).decode().replace('fullCalcOnLoad="1"', calculation)
            for empty in ("<v />", "<v/>", "<v></v>"):
                text = text.replace(empty, f"<v>{value}</v>")
            if prefixed and "sheet1" in name:
                text = re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace("xmlns=", "xmlns:x=")
                text = text.replace("<x:f>", "\n  <x:f>")
            edited.writestr(name, text)


def test_the_formulas_of_a_workbook_that_asks_to_be_recalculated():
    for arguments in ((0, 'fullCalcOnLoad="1"'), (0, 'fullCalcOnLoad="1"', True), ("", "", True)):
        save_with_formula(*arguments)
        with pytest.raises(TableError, match=r"row 4, column 2 .* formula has no stored value"):
            load_design("t.xlsx", "y")
    for calculation in (
        'fullCalcOnLoad="true"',
        'calcMode="manual" calcOnSave="0"',
        'calcOnSave="0" calcMode="manual"',
    ):
        save_with_formula(6, calculation)
        assert "formulas may be out of date" in load_design("t.xlsx", "y").notices[0]
    save_with_formula(0, "")
    design = load_design("t.xlsx", "y")
    assert (design.y.tolist(), design.notices) == ([0, 5, 0], [])


@pytest.mark.parametrize(
    ("text", "features", "options"),
    [
        (
            "#YY  MM y   H\n#yr  mo m   m\n2021 01 5  MM\n2021 02 6 1.5\n2021 03 8  MM\n",
            ["MM"],
            {"na": ("MM",)},
        ),
        ("# A,y,group\n1,5,A\n2,6,B\n3,8,A\n", ["A"], {}),
        ("# x,y,axis\n1,5,y\n2,6,z\n3,8,y\n", None, {}),
    ],
)
def test_a_cell_like_a_wanted_name_does_not_displace_a_header_in_a_comment(read, text, features, options):
    design = read(text, features=features, **options)
    assert (design.X.tolist(), design.y.tolist()) == ([[1], [2], [3]], [5, 6, 8])


@pytest.mark.parametrize("text", ['"a","b",\n1,5,\n2,7,\n', "1\t5\t\n2\t7\t\n", "a;b;;\n1;5;;\n2;7;;\n"])
def test_a_delimiter_at_the_end_of_each_line_makes_no_last_column(read, text):
    design = read(text, "-1", features=["-2"])
    assert (design.X.tolist(), design.y.tolist()) == ([[1], [2]], [5, 7])


def test_an_option_that_the_format_lacks_is_named(read):
    part("t.parquet", 1)
    options = ReadOptions(delimiter=";", decimal=",", header=False)
    named = [notice.split()[0] for notice in load_design("t.parquet", "y", options=options).notices]
    assert named == ["--delimiter", "--header", "--decimal"]
    assert read("x,y\n1,2\n", sheet="a").notices[0].startswith("--sheet is not used")


def save(kind, path, seed):
    frame = pl.DataFrame(np.random.default_rng(seed).normal(size=(700, 2)), ["x", "y"], orient="row")
    with open(path, "wb") as file:
        if kind == "parquet":
            frame.write_parquet(file, row_group_size=100)
        elif kind == "npy":
            np.save(file, frame.to_numpy(structured=True))
        elif kind == "xlsx":
            book = openpyxl.Workbook()
            for row in (frame.columns, *frame.rows()):
                book.active.append(row)
            book.save(file)
        else:
            file.write((gzip.compress if kind == "gzip" else bytes)(frame.write_csv().encode()))
    os.utime(path, (seed, seed))


CHANGES = {
    "truncated": lambda kind: os.truncate("t", os.path.getsize("t") // 2),
    "rewritten": lambda kind: save(kind, "t", 1),
    "replaced": lambda kind: (save(kind, "new", 0), os.replace("new", "t")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["csv", "gzip", "parquet", "npy", "xlsx"])
def test_a_file_that_changes_while_it_is_read(kind, change, small_blocks, monkeypatch, capfd):
    monkeypatch.setattr(typed, "_CHUNK_CELLS", 400)
    monkeypatch.setattr(typed, "_MIN_CHUNKS_PER_READ", 1)
    monkeypatch.setattr(workbook, "_CHUNK_CELLS", 100)
    save(kind, "t", 0)
    with read_table(list_files("t"), ReadOptions(), Wanted(["y"])) as reader:
        blocks = iter(reader)
        assert len(next(blocks).lines) < 700
        CHANGES[change](kind)
        with pytest.raises(TableError, match="t changed while it was read"):
            next(blocks)
    assert not capfd.readouterr().err


def test_a_file_that_changes_between_its_listing_and_its_turn():
    for name in "ab":
        save("csv", name, 0)
    files = list_files(["a", "b"])
    Path("b").write_text("")
    with (
        pytest.raises(TableError, match="b changed"),
        read_table(files, ReadOptions(), Wanted(["y"])) as reader,
    ):
        list(reader)


def test_digits_that_are_stored_as_text_are_numbers_with_a_notice():
    pl.DataFrame({"size": ["4", "6", "8"], "y": [1, 2, 4]}).write_parquet("t.parquet")
    design = load_design("t.parquet", "y")
    assert (design.names[1], design.notices[0].split(".")[0]) == (
        "size",
        "Read as numbers, though stored as text: 'size'",
    )
