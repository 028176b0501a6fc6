"""Every output is in the format that its name asks for, or is refused."""

import bz2
import gzip
import io
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

import censorctl
from censorctl.tabular import output


def sheet(path):
    names, *rows = openpyxl.load_workbook(path).active.values
    return pl.DataFrame(rows, list(names), orient="row", strict=False)


def unpacked(module, separator=","):
    return lambda path: pl.read_csv(
        io.BytesIO(module.decompress(Path(path).read_bytes())), separator=separator
    )


READERS = {
    "t2.txt": pl.read_csv,
    "t.TSV": lambda path: pl.read_csv(path, separator="\t"),
    "t.csv.gz": unpacked(gzip),
    "t.tsv.bz2": unpacked(bz2, "\t"),
    "t.xz": unpacked(lzma),
    "t.parquet": pl.read_parquet,
    "t.xlsx": sheet,
}


@pytest.mark.parametrize("name", READERS)
def test_tables_are_written_as_they_are_named(fit, run, save, name):
    x, noise = np.random.default_rng(0).normal(size=(2, 50))
    save("t.csv", x=x, y=x + noise)
    coef = fit(f"t.csv --target y --out m.json --save-kept {name}")["coef"]
    assert_allclose(READERS[name](name).to_numpy(), np.column_stack([x, x + noise, np.ones(50)]))
    assert_allclose(fit(f"{name} --target y --weights weight")["coef"], coef)
    run(f"predict m.json t.csv t.csv --out {name}")
    assert_allclose(READERS[name](name)["prediction"], np.tile(coef[0] + coef[1] * x, 2))
    run(f"predict m.json - --out {name}", stdin="x\n")
    assert READERS[name](name).columns == ["prediction"]


@pytest.mark.parametrize(("name", "module"), [("m.json.gz", gzip), ("m.bz2", bz2), ("m.json.xz", lzma)])
def test_a_model_can_be_compressed(fit, run, name, module):
    fit(f"- --target y --out {name}", stdin="x,y\n0,1\n1,3\n2,5\n")
    assert module.decompress(Path(name).read_bytes()).startswith(b"{")
    assert censorctl.load_model(name).coefficients == pytest.approx({"intercept": 1, "x": 2})
    Path(name).write_bytes(Path(name).read_bytes()[:-30])
    assert "damaged" in run(f"predict {name} -", status=2).stderr


@pytest.mark.parametrize(
    "command",
    [
        *(
            f"predict m.json t.csv --out p.{suffix}"
            for suffix in ("json", "npy", "csv.zst", "zip", "parquet.gz")
        ),
        *(f"fit t.csv --target y --save-kept k.{suffix}" for suffix in ("feather", "dta", "xls")),
        *(f"fit t.csv --target y --out m.{suffix}" for suffix in ("csv", "parquet", "pkl", "yaml", "csv.gz")),
    ],
)
def test_a_format_that_is_not_written_is_refused(run, command):
    Path("t.csv").write_text("x,y\n0,1\n1,3\n2,4\n")
    run("fit t.csv --target y --out m.json")
    assert "cannot write a" in run(command, status=2).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["m.json", "t.csv"]


def test_text_stays_text_in_each_format():
    frame = pl.DataFrame({"=name": ["=1+1", "a"]}).with_columns(kind=pl.col("=name").cast(pl.Categorical))
    for name in ("t.csv", "t.parquet", "t.xlsx"):
        output.write_table(Path(name), frame)
    assert Path("t.csv").read_text() == "'=name,kind\n'=1+1,'=1+1\na,a\n"
    assert pl.read_parquet("t.parquet").rows() == sheet("t.xlsx").rows() == frame.rows()
    assert {cell.data_type for row in openpyxl.load_workbook("t.xlsx").active for cell in row} == {"s"}


@pytest.mark.parametrize("values", [["a"] * 5, ["\x01"]])
def test_what_a_workbook_cannot_hold_leaves_no_file(monkeypatch, values):
    monkeypatch.setattr(output, "_SHEET_ROWS", 5)
    with pytest.raises(censorctl.FitError, match=r"Name it \.csv"):
        output.write_table(Path("t.xlsx"), pl.DataFrame({"a": values}))
    assert not list(Path().iterdir())
