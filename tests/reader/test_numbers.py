import pytest

from censorctl.reader import TableError


def column(*cells, other="1"):
    return "x\tother\ty\n" + "".join(f"{cell}\t{other}\t{i % 7}\n" for i, cell in enumerate(cells))


def values(design):
    return design.X[:, 0].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1e3", "+2", ".5", "5.", "-1.5E-02"], [1000, 2, 0.5, 5, -0.015]),
        (["1,234.5", "1,234", "7"], [1234.5, 1234, 7]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234,5", "1.234", "7,125"], [1234.5, 1234, 7.125]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["1\u00a0234,5", "12 000", "3"], [1234.5, 12000, 3]),
        (["1'234.5", "2"], [1234.5, 2]),
        (["$1,200.50", "-$3"], [1200.5, -3]),
        (["12%", "7.5%"], [12, 7.5]),
        (["3,5 kg", "4 kg"], [3.5, 4]),
        (["TRUE", "false"], [1, 0]),
        (["２６．５", "－３"], [26.5, -3]),
    ],
)
def test_notations(read, cells, expected):
    assert values(read(column(*cells))) == expected


@pytest.mark.parametrize("other", ["1", "2.5"])
def test_one_comma_before_three_digits_is_ambiguous(read, other):
    with pytest.raises(TableError, match=r"line 3, column 1 \('x'\): '1,234' is ambiguous.*--decimal"):
        read(column("7", "1,234", other=other))


def test_the_option_or_another_column_settles_the_mark(read):
    assert values(read(column("7", "1,234"), decimal=".")) == [7, 1234]
    assert values(read(column("7", "1,234"), decimal=",")) == [7, 1.234]
    assert values(read(column("7", "1,234", other="2,5"))) == [7, 1.234]


@pytest.mark.parametrize("content", [column("7", "1.234", other="2,5"), "x;y\n950;1\n1.234;2\n12.500;4\n"])
def test_a_point_may_be_a_thousand_in_a_continental_file(read, content):
    with pytest.raises(TableError, match=r"line 3, column 1 .*'1.234' is ambiguous"):
        read(content)
    assert values(read(content, decimal=","))[1] == 1234


@pytest.mark.parametrize(
    "cell", ["abc", "1,5", "1.2.3", "(4)", "4-", "1_000", "0x10", "1 2", "<5", "true", "3 kg"]
)
@pytest.mark.parametrize("rows_before", [3, 700])
def test_text_among_numbers_is_placed(read, small_blocks, cell, rows_before):
    with pytest.raises(TableError, match=rf"line {rows_before + 2}, column 1 \('x'\)"):
        read(column(*["1.5"] * rows_before, cell, *["2.5"] * 100))


def test_thousands_commas_beside_a_column_with_decimal_commas(read):
    content = column("955", "1,360", "1,292", "1,402", other="2,5")
    with pytest.raises(TableError, match=r"line 3, column 1 .*'1,360' is ambiguous"):
        read(content)
    assert values(read(content, decimal=",")) == [955, 1.36, 1.292, 1.402]


def test_a_frequent_word_does_not_turn_numbers_into_categories(read):
    content = column(*["refused"] * 20, "1.5", "2.5", "4")
    with pytest.raises(TableError, match=r"'refused' is not a number.*--na"):
        read(content, features=["x"])
    assert values(read(content, na=("Refused",))) == [1.5, 2.5, 4]


@pytest.mark.parametrize(("cell", "value"), [("2.5", 2.5), ("2,5", 2.5), ("1e-3", 0.001)])
def test_integers_may_turn_into_decimals_late(read, small_blocks, cell, value):
    assert values(read(column(*["3"] * 700, cell, *["3"] * 100))) == [3] * 700 + [value] + [3] * 100


@pytest.mark.parametrize(("first", "second"), [("2,5", "1.234"), ("1.234", "2,5")])
def test_the_mark_cannot_change_late(read, small_blocks, first, second):
    with pytest.raises(TableError, match="line 1403, column 1"):
        read(column(*["3"] * 700, first, *["3"] * 700, second, *["3"] * 100))


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "NaN", "NULL", "None", "?", ".", "-", "#N/A", "#DIV/0!"]
)
def test_the_usual_spellings_of_missing(read, cell):
    design = read(column("1", cell, "3"))
    assert values(design) == [1, 3]
    assert "Skipped 1 of 3 rows" in design.notices[-1]


def test_a_missing_number_is_matched_by_value(read):
    assert values(read(column("1,5", "-200", "-200,0", "-2e2", "-2000"), na=("-200",))) == [1.5, -2000]
    assert values(read(column("1.5", "-200.50"), na=("-200,5",))) == [1.5]


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999", "1e200"])
def test_infinity_is_refused_unless_it_means_missing(read, cell):
    with pytest.raises(TableError, match=r"line 3, column 1 .*too large"):
        read(column("1", cell))
    assert values(read(column("1", cell), na=(cell,))) == [1]


def test_an_unused_column_causes_no_skip_and_no_error(read):
    design = read("x,z,y\n1,,2\n2,oops,3\n3,7,5\n4,8,1\n", features=["x"])
    assert (design.y.tolist(), design.notices) == ([2, 3, 5, 1], [])


@pytest.mark.parametrize("cell", ["1.200", "2.000"])
@pytest.mark.parametrize("rows_before", [3, 600, 2000])
def test_a_point_beside_whole_numbers_is_ambiguous_on_any_line(read, small_blocks, cell, rows_before):
    content = "x;y\n" + "950;1\n" * rows_before + f"{cell};2\n" + "950;1\n" * 200
    with pytest.raises(TableError, match=rf"line {rows_before + 2}, column 1 .*'{cell}' is ambiguous"):
        read(content)


def test_points_read_as_decimal_are_doubted_when_a_whole_number_comes(read, small_blocks):
    content = "x;y\n" + "1.200;1\n" * 900
    assert "--decimal ','" in read(content).notices[0]
    with pytest.raises(TableError, match=r"line 2, column 1 .*'1.200' is ambiguous"):
        read(content + "950;1\n" * 100)


def test_late_thousands_commas_beside_decimal_commas(read, small_blocks):
    with pytest.raises(TableError, match=r"line 702, column 1 .*'1,360' is ambiguous"):
        read(column(*["955"] * 700, "1,360", "1,292", "1,402", other="2,5"))


def test_points_that_look_like_thousands_get_a_notice_between_tabs(read):
    assert "--decimal ','" in read(column("955", "1.360", "1.292", "1.402")).notices[0]


def test_thousands_points_are_known_from_another_column(read):
    assert values(read(column("758", "2.054", "2.096", "1.437", other="2.621,45"))) == [758, 2054, 2096, 1437]


@pytest.mark.parametrize(("delimiter", "lists"), [(",", 1), (",", 4), (";", 1)])
def test_lists_are_not_read_as_decimals_beside_points(read, delimiter, lists):
    rows = [["refs", "x", "y"], *[['"4,6"', "2", "1"]] * lists, ["3", "2.5", "1"], ["1", "1.5", "2"]]
    content = "".join(delimiter.join(row) + "\n" for row in rows)
    with pytest.raises(TableError, match=r"line 2, column 1 .*'4,6' does not fit"):
        read(content)
    assert values(read(content, exclude=["refs"]))[-2:] == [2.5, 1.5]


def test_a_column_may_have_its_own_mark_with_a_notice(read):
    design = read("x;z;y\n1,5;2.5;1.5\n2,5;0.5;3.5\n")
    assert design.X.tolist() == [[1.5, 2.5], [2.5, 0.5]]
    assert "'x' with the decimal mark ','" in design.notices[0]


@pytest.mark.parametrize(("usual", "odd"), [("12%", "0.12"), ("$5", "7"), ("true", "2")])
def test_what_the_first_rows_show_holds_for_the_last(read, small_blocks, usual, odd):
    with pytest.raises(TableError, match=r"line 702, column 1 .*cells above it"):
        read(column(*[usual] * 700, odd))
