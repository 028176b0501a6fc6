import pytest

from censorctl.reader import TableError, load_design


def table(name, cells):
    return f"{name},x,y\n" + "".join(f"{cell},{i % 5}.5,{i % 3}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("name", "cells", "kind"),
    [
        ("city", ["Oslo", "Rome", "Oslo"], "text"),
        ("code", ["A1", "7", "B2"], "text"),
        ("day", ["2020-01-31", "2020-02-01"], "dates"),
        ("day", ["31.01.2020", "01.02.2020"], "dates"),
        ("day", ["31 Jan 2020", "1 Feb 2020"], "dates"),
        ("at", ["18:00", "19:30"], "dates"),
        ("date", [45000, 45001, 45001], "dates"),
        ("id", [7, 3, 900], "row numbers"),
        ("PassengerId", [1, 2, 3], "row numbers"),
        ("Unnamed: 0", [0, 1, 2], "row numbers"),
        ("No.", [1, 2, 3], "row numbers"),
        ("spare", ["", "NA", ""], "empty"),
    ],
)
def test_left_out_with_a_notice(read, name, cells, kind):
    design = read(table(name, cells))
    assert design.names == ["x"]
    assert design.notices[0].startswith(f"Left out {name!r}: {kind}")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("t", range(1, 100)),
        ("dose", range(21)),
        ("year", range(1947, 1963)),
        ("n", [5, 9, 2]),
        ("id", [1, 1, 2]),
    ],
)
def test_a_real_feature_is_not_taken_for_a_row_number(read, name, cells):
    assert read(table(name, cells)).X[:, 0].tolist() == list(cells)


def test_a_named_row_number_is_used(read):
    assert read(table("id", [1, 2, 3]), features=["id"]).X.tolist() == [[1], [2], [3]]


def test_a_column_that_fills_late_is_reported(read, small_blocks):
    content = table("late", [""] * 500 + ["1.5"] * 100)
    assert "has values from line 502" in read(content).notices[-1]
    assert len(read(content, features=["late"]).y) == 100


def test_text_becomes_indicators_against_the_first_category_in_order(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("c,y\nred,1\n blue ,2\nNone,3\nred,4\nonly here,\nNA,5\n")
    design = load_design(path, "y", features=["c"])
    assert design.names == ["intercept", "c=blue", "c=red"]
    assert design.X.tolist() == [[1, 0, 1], [1, 1, 0], [1, 0, 0], [1, 0, 1]]


def test_without_an_intercept_the_first_text_column_keeps_every_category(read):
    assert read("c,d,y\na,u,1\nb,v,2\n", features=["c", "d"]).names == ["c=a", "c=b", "d=v"]


def test_a_category_may_first_appear_late(read, small_blocks):
    design = read(table("c", ["b"] * 900 + ["a"]), features=["c"])
    assert (design.names, design.X.sum(axis=0).tolist()) == (["c=a", "c=b"], [1, 900])


def test_options_make_numbers_categories_and_markers_text(read):
    assert read(table("zip", [10, "10.0", 20]), categorical=["zip"], exclude=["x"]).names == [
        "zip=10",
        "zip=20",
    ]
    assert read(table("c", ["NA", "EU"]), features=["c"], not_na=("NA",)).names == ["c=EU", "c=NA"]


def test_the_limits_on_categories_and_coefficients(read):
    assert len(read(table("c", [f"k{i}" for i in range(1000)]), features=["c"]).names) == 1000
    with pytest.raises(TableError, match=r"line 1002, column 1 .*1,000 categories"):
        read(table("c", [f"k{i}" for i in range(1001)]), features=["c"])
    rows = "".join(f"k{i}," * 6 + "1\n" for i in range(900))
    with pytest.raises(TableError, match="limit is 5,000"):
        read("a,b,c,d,e,f,y\n" + rows, features=list("abcdef"))


def test_names_match_exactly_before_they_match_in_any_case(read):
    assert read("t,T,Net  Price\n1,2,3\n4,5,7\n", " net price", features=["T"]).X.tolist() == [[2], [5]]


def test_repeated_names(read):
    assert read("x,x,y\n1,2,3\n4,5,7\n").names == ["x", "x (2)"]
    with pytest.raises(TableError, match="columns 2 and 3 are both called 'y'"):
        read("x,y,y\n1,2,3\n4,5,7\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "prise"}, "Did you mean 'price'"),
        ({"target": "0"}, "numbered from 1 to 3"),
        ({"features": ["x", "y"]}, "both the target and a feature"),
        ({"delimiter": "ab"}, "one character"),
        ({"encoding": "hex"}, "unknown encoding"),
    ],
)
def test_bad_requests(read, arguments, message):
    with pytest.raises(TableError, match=message):
        read(table("price", [1, 2]), **arguments)


def test_the_air_quality_file(shared_data):
    design = load_design(shared_data("tall/AirQualityUCI.csv"), "T")
    assert design.X.shape == (9357, 13)
    assert design.X[0, :3].tolist() == [1, 2.6, 1360]
    assert load_design(shared_data("tall/AirQualityUCI.csv"), "T", na=[-200]).X.min() > 0


@pytest.mark.parametrize("other", ["SOUTH", "South.", "Ｓｏｕｔｈ"])
def test_labels_that_may_be_one_stay_apart_with_a_notice(read, other):
    design = read(f"g,y\nSouth,1\n{other},2\nNorth,3\n", features=["g"])
    assert len(design.names) == 3
    assert f"{other!r}" in design.notices[0]
