"""Files as people and programs save them give the clean file's rows."""

import bz2
import gzip
import lzma

import pytest

from censorctl.reader import TableError, parse_line_ranges

HEADER = "größe,b,y\n"
BODY = "1.5,20,3\n-2.25,7,4.5\n0.5,1,-6\n8,13,7.75\n"
CLEAN = HEADER + BODY
X = [[1.5, 20], [-2.25, 7], [0.5, 1], [8, 13]]
Y = [3, 4.5, -6, 7.75]


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": each_line(lambda line: "".join(cell.rjust(9) for cell in line.split(","))),
    "spaces around cells": CLEAN.replace(",", " , "),
    "spaces around quotes": ' "größe" , "b" , "Y" \n' + BODY,
    "line break in a name": 'größe,"b\n",y\n' + BODY,
    "trailing delimiter": each_line(lambda line: line + ","),
    "trailing delimiter on the rows only": HEADER + BODY.replace("\n", ",\n"),
    "trailing delimiter on the header only": "größe,b,y,\n" + BODY,
    "empty columns": each_line(lambda line: "," + line.replace(",", ",,", 1)),
    "empty rows": "\n" + HEADER + "\n" + BODY.replace("\n", "\n,,\n  \n"),
    "titles": 'Survey of "things\nMade: 1 May, 2020\n\n' + CLEAN,
    "padded titles": "Survey,,\n,,\n" + CLEAN,
    "comments": "# made by x, y and z\n# 1 2 3\n" + CLEAN,
    "numpy header": "# größe b y\n" + BODY.replace(",", " "),
    "numpy header with commas": "# " + CLEAN,
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "groups above the names": "inputs,,output\n" + CLEAN,
    "units below the names": HEADER + "m,kg,s\n" + BODY,
    "totals": CLEAN + "Total,41,9.25\n",
    "footnote": CLEAN + "\nSource: our own\n",
    "code fence": "```csv\n" + CLEAN + "```\n",
    "r row names": '"größe" "b" "y"\n'
    + "".join(f'"{i}" {line.replace(",", " ")}\n' for i, line in enumerate(BODY.splitlines(), 1)),
    "pandas index": "," + HEADER + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.splitlines())),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_rows(read, content):
    design = read(content)
    assert (design.names, design.X.tolist(), design.y.tolist()) == (["größe", "b"], X, Y)


@pytest.mark.parametrize("target", ["3", "-1", "column3"])
@pytest.mark.parametrize("title", ["", "Results\n", "# a comment, with commas\n"])
@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_no_header_loses_no_row(read, target, title, delimiter):
    design = read(title + BODY.replace(",", delimiter), target)
    assert (design.names, design.X.tolist(), design.y.tolist()) == (["column1", "column2"], X, Y)


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "цена"), ("cp932", "価格"), ("cp1250", "ilość")])
def test_a_name_asked_for_settles_the_code_page(read, encoding, name):
    assert read(CLEAN.replace("größe,b,y", f"a,b,{name}").encode(encoding), name).y.tolist() == Y


def test_a_guessed_code_page_is_announced_and_can_be_overruled(read):
    content = CLEAN.replace("größe", "цена").encode("cp1251")
    assert "--encoding" in read(content).notices[0]
    assert read(content, encoding="cp1251").names == ["цена", "b"]
    with pytest.raises(TableError, match="line 1: this is not utf-8"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize("header", ["2019,2020,y", "0,1,y"])
def test_numbers_can_be_names(read, header):
    assert read(header + "\n" + BODY).names == header.split(",")[:2]


def test_a_header_of_numbers_alone(read):
    assert read("2019,2020,2021\n" + BODY, "2021").y.tolist() == Y
    assert read("0,1,2\n" + BODY, "-1").y.tolist() == Y
    assert read("7,8,9\n" + BODY, "-1").y.tolist() == [9, *Y]
    assert read("7,8,9\n" + BODY, "-1", header=True).y.tolist() == Y
    assert read("0,1,2\n" + BODY, "-1", header=False).y.tolist() == [2, *Y]


def test_a_broken_first_row_is_not_taken_for_a_header(read):
    with pytest.raises(TableError, match=r"line 1, column 2: 'abc'.*--header"):
        read("1,abc,3\n" + BODY, "3")
    with pytest.raises(TableError, match=r"line 2, column 2 \('b'\): 'abc'"):
        read(HEADER + "1,abc,3\n" + BODY)


@pytest.mark.parametrize(
    ("row", "place"),
    [
        ("1,2", "column 3"),
        ("1,2,3,4", "column 4"),
        ("1", "column 2"),
        ('1,"2,3', "column 2"),
        ('1,"2"5,3', "column 2"),
    ],
)
@pytest.mark.parametrize("rows_before", [0, 4, 800])
def test_a_broken_row_is_placed_and_can_be_skipped(read, small_blocks, row, place, rows_before):
    content = HEADER + BODY * (rows_before // 4) + row + "\n" + BODY * 100
    with pytest.raises(TableError, match=rf"line {rows_before + 2}, {place}\b"):
        read(content, features=["größe"])
    design = read(content, skip_lines=parse_line_ranges(str(rows_before + 2)))
    assert design.y.tolist() == Y * (100 + rows_before // 4)


def test_blank_lines_count_in_line_numbers(read, small_blocks):
    spaced = BODY.replace("\n", "\n\n") * 100
    assert read(HEADER + spaced).y.tolist() == Y * 100
    with pytest.raises(TableError, match="line 802, column 2"):
        read(HEADER + spaced + "1,oops,3\n" + spaced)


def test_a_short_and_a_long_row_do_not_cancel(read, small_blocks):
    row = "1.5,2,3,4\n"
    with pytest.raises(TableError, match="line 402, column 4"):
        read("a,y,c,d\n" + row * 400 + "1,2,3\n1,2,3,4,5\n" + row * 100, features=["a"])


def test_a_trailing_delimiter_does_not_hide_a_short_row(read):
    with pytest.raises(TableError, match="line 4"):
        read("a,y,c,\n1,2,3,\n4,5,6,\n8,9,\n1,5,2,\n", features=["a"])


def test_a_last_row_cut_short_is_an_error(read):
    with pytest.raises(TableError, match="line 6, column 2"):
        read(CLEAN + "1.")


def test_decimal_commas_in_a_comma_file_are_an_error(read):
    with pytest.raises(TableError, match=r"line 2, column 3: .*decimal mark"):
        read("x,y\n1,5,2,5\n3,5,4,25\n6,5,1,5\n")


def test_a_category_called_total_is_data(read):
    assert read("brand,x,y\nTotal,1,2\nShell,2,3\nTotal,3,5\n").y.tolist() == [2, 3, 5]


def test_a_last_row_called_average_is_data_unless_totals_stand_beside_it(read):
    design = read("grade,x,y\ngood,1,2\npoor,2,3\naverage,3,5\n")
    assert design.y.tolist() == [2, 3, 5]
    assert "Line 4 was read as data, but 'average' may be a summary" in design.notices[-1]
    assert read("grade,x,y\ngood,1,2\npoor,2,3\nSum,3,5\nAverage,1.5,2.5\n").y.tolist() == [2, 3]


def test_mostly_ragged_rows_are_not_taken_for_one_column(read):
    with pytest.raises(TableError, match=r"line \d, column 3"):
        read("a,b,y\n1,2,3\n4,5\n7,8\n9,1\n2,2\n")


def test_totals_without_a_label_are_pointed_out(read):
    assert "sums or means of the rows above" in read(HEADER + BODY * 2 + "15.5,82,18.5\n").notices[-1]
    assert read(HEADER + BODY * 2).notices == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (HEADER, "no data rows"),
        (bytes(range(256)) * 8, "not a table"),
        (gzip.compress(CLEAN.encode() * 50)[:-20], "cut short"),
        (b"\xd0\xcf\x11\xe0 and so on", "Excel"),
        ("y," + "a," * 20_000 + "z\n", "limit is 20,000"),
        (HEADER + "1" * (5 << 20), "line 2: longer than the limit of 4 MB"),
        (CLEAN + "1" * (13 << 20) + "\n" + BODY, "line 6: longer than the limit of 4 MB"),
        ("1" * (13 << 20), "line 1: longer than the limit of 4 MB"),
    ],
    ids=range(10),
)
def test_what_is_no_table_is_named(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)
