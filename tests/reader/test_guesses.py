"""Rows that are no data, and data that looks like them. Each guess is reported, and can be overruled."""

import pytest

from censorctl.reader import TableError, parse_line_ranges
from censorctl.support.options import as_keyword, spelled

ROWS = [[1.5, 20.5, 3], [-2.25, 7.5, 4.5], [0.5, 1.5, -6], [8.5, 13.5, 7.75], [3.5, 2.5, 1], [6.5, 9.5, 2]]
ROWS += [[4.5, 11.5, 9], [2.5, 4.5, 5]]
Y = [row[2] for row in ROWS]


def body(delimiter=",", labels=False):
    cells = ([f"site{'abcdefgh'[i]}"] * labels + [str(value) for value in row] for i, row in enumerate(ROWS))
    return "".join(delimiter.join(row) + "\n" for row in cells)


LABELLED = "site,a,b,y\n" + body(labels=True)
ALIGNED = "".join("".join(f"{value:>10}" for value in row) + "\n" for row in ROWS)


def rows_of(design):
    return [[*x, y] for x, y in zip(design.X.tolist(), design.y.tolist(), strict=True)]


def said(design):
    return " ".join(design.notices)


@pytest.mark.parametrize("marker", ["#", "##", "%", "//"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_comments_decide_neither_width_nor_delimiter(read, marker, delimiter):
    comments = f'{marker} 0, 1, 2; 3 | "4, 5 and 6 7 8\n' * 30
    design = read(comments + body(delimiter), "-1")
    assert (design.names, rows_of(design)) == (["column1", "column2"], ROWS)
    assert "Ignored comments" in said(design)


def test_a_header_is_found_below_more_comments_than_rows_are_looked_at(read):
    assert rows_of(read("# a note\n" * 1500 + "# a;b;y\n" + body(";"))) == ROWS


@pytest.mark.parametrize(
    "comments",
    [
        "# a b y\n",
        "#a b y\n",
        "#\ta\tb\ty\n",
        "#  a  b  y\n",
        f"# log\n#{'a':>9}{'b':>10}{'y':>10}\n# m s kg\n#---\n",
    ],
)
def test_a_comment_with_a_name_for_each_column_is_the_header(read, comments):
    design = read(comments + ALIGNED, features=["a", "b"])
    assert rows_of(design) == ROWS
    assert "from the comment" in said(design)


@pytest.mark.parametrize(
    "comments",
    [
        "#                  y    wind speed\n",
        "# y speed\n",
        "# y against time\n# made at the mast in May\n",
    ],
)
def test_a_comment_that_does_not_line_up_names_nothing(read, comments):
    with pytest.raises(TableError, match=r"no column 'y'.*No header"):
        read(comments + ALIGNED)
    assert rows_of(read(comments + ALIGNED, "3")) == ROWS


def test_comments_among_the_rows_are_skipped_anywhere(read, small_blocks):
    design = read("a,b,y\n" + body() * 40 + "# 1,2,3\n" + body() * 40 + "# restarted\n" + body() * 40)
    assert design.y.tolist() == Y * 120
    assert "the first on line 322" in said(design)


@pytest.mark.parametrize("cell", ["#WERT!", "#Н/Д", "#####"])
def test_an_error_of_a_spreadsheet_is_no_comment(read, cell):
    with pytest.raises(TableError, match="line 10, column 1"):
        read("a,b,y\n" + body() + f"{cell},1,2\n" + body())


@pytest.mark.parametrize("label", ["#{}", "# {}", "#tag{}"])
def test_labels_that_start_like_comments_are_rows(read, label):
    rows = "".join(f"{label.format(i)},{line}\n" for i, line in enumerate(body().splitlines()))
    assert rows_of(read("rank,a,b,y\n" + rows)) == ROWS


@pytest.mark.parametrize("name", ["#", "# of rooms", "#rooms", "% change"])
@pytest.mark.parametrize("title", ["", "Our survey\n"])
def test_a_first_name_may_start_like_a_comment(read, name, title):
    assert rows_of(read(f"{title}{name},b,y\n" + body(), features=[name, "b"])) == ROWS


@pytest.mark.parametrize(
    "row", ["s0,n.d.,n.d.,n.d.", ",lost,lost,lost", "s0,BDL,err,", "s0,<0.1,low,high", "s0,off,low,high"]
)
def test_a_first_row_of_words_is_an_error_as_on_any_line(read, row):
    with pytest.raises(TableError, match=r"line 2, column 2 \('a'\)"):
        read(f"site,a,b,y\n{row}\n" + body(labels=True))


@pytest.mark.parametrize(
    "row", [",m,kg,s", "-,mg/l,mg/l,mg/l", "name,[a.u.],[a.u.],", ",Jahre,Stück,Punkte", "---,---,---,---"]
)
def test_units_are_ignored_unless_the_line_is_said_to_be_data(read, row):
    content = f"site,a,b,y\n{row}\n" + body(labels=True)
    assert "--use-lines 2" in said(design := read(content))
    assert rows_of(design) == ROWS
    with pytest.raises(TableError, match="line 2, column 2"):
        read(content, use_lines=parse_line_ranges("2"))


@pytest.mark.parametrize("names", ["2019,2020,2021", "2020,2010,1995", "400,410,420", "2019,2020,latest"])
@pytest.mark.parametrize("title", ["", "World figures\n\n"])
def test_years_and_scales_are_names(read, names, title):
    design = read(f"{title}country,{names}\n" + body(labels=True), "-1")
    assert (design.names, rows_of(design)) == (names.split(",")[:2], ROWS)
    assert "--no-header" in said(design)


def test_columns_of_years_have_no_header(read):
    assert read("1990,1995\n1961,2003\n1987,1988\n", "2").y.tolist() == [1995, 2003, 1988]


@pytest.mark.parametrize("row", ["s0,n.d.,n.d.,2.5", "s0,n.d.,n.d.,n.d.", "s0,lost,lost,lost"])
def test_a_header_that_could_be_a_broken_row_gets_a_notice(read, row):
    assert "Line 1 was read as names" in said(read(f"{row}\n" + body(labels=True), "-1"))
    assert "was read as names" not in said(read(LABELLED, "-1"))


@pytest.mark.parametrize(
    "footer",
    [
        "Total (all sites),1,2,3\n",
        "Sum of the above:,1,2,3\n",
        "\nMean,1,2,3\n",
        "Mean,1,2,3\nStd. dev.,1,2,3\nMax,1,2,3\n",
        "\na: air temperature, 2 m\nMade by the lab, 2024\n",
        "Total,1,2,3\n\nNotes\n" + "The mast, in May, was moved\n" * 12,
    ],
)
def test_footers_are_ignored_with_a_notice(read, footer):
    design = read(LABELLED + footer)
    assert rows_of(design) == ROWS
    assert "--use-lines" in said(design)


def test_a_row_taken_for_totals_can_be_had_back(read):
    design = read(LABELLED + "Total,1,2,3\n", use_lines=parse_line_ranges("10"))
    assert design.y.tolist() == [*Y, 3]
    assert "Total" not in said(design)


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (LABELLED + "Total Energies,1,2,3\n", 10),
        (LABELLED + "Subtotal,1,2,3\n" + body(labels=True), 10),
        (LABELLED.replace("\n", "\nAll,1,2,3\n", 1), 2),
        (LABELLED + "Keskiarvo,3.16,8.88,3.28\n", 10),  # The means.
        (LABELLED + "\nHajonta,3.4,6.3,4.7\n", 11),
        (LABELLED + "Yhteensä,3.16,71.0,26.25\n", 10),  # The mean of a, and the sums of b and y.
    ],
)
def test_a_doubtful_row_is_fitted_with_a_warning_that_names_it(read, content, line):
    design = read(content)
    assert len(design.y) == len(content.replace("\n\n", "\n").splitlines()) - 1
    assert f"Line {line} was read as data" in design.notices[-1]
    assert f"skip_lines={line}" in spelled(design.notices[-1], as_keyword)


def test_the_advice_for_broken_last_lines_works(read):
    content = LABELLED + "checked,AB\nsigned,CD\n"
    with pytest.raises(TableError, match="--skip-lines 10-11"):
        read(content)
    assert rows_of(read(content, skip_lines=parse_line_ranges("10-11"))) == ROWS


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "index"])
def test_the_index_of_stacked_frames_is_no_feature(read, name):
    rows = "".join(f"{i % 5},{line}\n" for i, line in enumerate(body().splitlines()))
    assert rows_of(read(f"{name},a,b,y\n{rows}")) == ROWS


@pytest.mark.parametrize("delimiter", ["\t", " ", ","])
def test_row_names_as_r_writes_them(read, delimiter):
    design = read(delimiter.join("aby") + "\n" + body(delimiter, labels=True))
    assert (design.names, rows_of(design)) == (["a", "b"], ROWS)
    assert "row names" in said(design)


def test_the_row_numbers_of_a_subset_in_r(read):
    rows = "".join(f'"{3 * i + 2}"\t{line}\n' for i, line in enumerate(body("\t").splitlines()))
    assert rows_of(read("a\tb\ty\n" + rows)) == ROWS


def test_decimal_commas_are_not_taken_for_row_names(read):
    with pytest.raises(TableError, match="decimal mark"):
        read("site,x,y\nsa,1,5,2\nsb,3,5,4\nsc,6,5,1\n")


def test_spaces_between_numbers_and_a_tab_before_a_name(read):
    assert rows_of(read(body("   ").replace("\n", '\t"a long name"\n'), "3")) == ROWS
