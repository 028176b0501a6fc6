"""Random tables, saved in random dialects and cut into small blocks."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from censorctl.reader import TableError

pytestmark = pytest.mark.usefixtures("small_blocks")
reusing_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)

LABELS = ["plain", "two words", "a,b", "a;b", 'say "hi"', "line\nbreak", "tab\there", "Köln"]

dialects = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "title": st.sampled_from(["", "A title\n\n", "# exported; today, by us\n"]),
    }
)


def random_rows(seed, count, labels):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(count, 3)) * 10.0 ** rng.integers(-8, 8, size=3)
    return numbers, [[repr(a), repr(b), str(rng.choice(labels)), repr(y)] for a, b, y in numbers.tolist()]


def saved(rows, marks, quoting, ending, encoding, title):
    text = io.StringIO()
    rows = [["a", "b", "c", "y"], *([cell.replace(".", marks[1]) for cell in row] for row in rows)]
    csv.writer(text, delimiter=marks[0], quoting=quoting, lineterminator="\n").writerows(rows)
    return (title + text.getvalue()).replace("\n", ending).encode(encoding)


@reusing_fixtures
@given(
    dialects,
    st.integers(0, 999),
    st.integers(3, 120),
    st.lists(st.sampled_from(LABELS), min_size=1),
    st.data(),
)
def test_every_dialect_gives_back_every_bit(read, dialect, seed, count, labels, data):
    numbers, rows = random_rows(seed, count, labels)
    gaps = data.draw(st.sets(st.integers(2, count - 1), max_size=4))
    for i in gaps:
        rows[i][data.draw(st.sampled_from([0, 1, 3]))] = data.draw(st.sampled_from(["", "NA", "nan"]))
    complete = [i for i in range(count) if i not in gaps]
    design = read(saved(rows, **dialect), features=["a", "b", "c"])
    np.testing.assert_array_equal(np.column_stack([design.X[:, :2], design.y]), numbers[complete])
    assert [design.names[2 + j] for j in design.X[:, 2:].argmax(axis=1)] == [
        f"c={rows[i][2]}" for i in complete
    ]


@reusing_fixtures
@given(dialects, st.integers(0, 999), st.integers(0, 98), st.sampled_from(["word", "short", "long"]))
def test_a_fault_is_reported_on_its_line(read, dialect, seed, at, fault):
    _, rows = random_rows(seed, 100, LABELS)
    rows[at] = {
        "word": [rows[at][0], "oops", *rows[at][2:]],
        "short": rows[at][1:],
        "long": [*rows[at], "1"],
    }[fault]
    line = dialect["title"].count("\n") + 2 + sum(1 + row[2].count("\n") for row in rows[:at])
    with pytest.raises(TableError, match=f"line {line}, column"):
        read(saved(rows, **dialect), features=["a", "b"])


@settings(reusing_fixtures, max_examples=400)
@given(
    st.sampled_from([b"", b"x,y\n", b"x,y\n" + b"1,2\n" * 400]),
    st.lists(st.sampled_from([bytes([byte]) for byte in b'12y.,;"\n\n\r\t -#e\x00\xff'])).map(b"".join),
    st.sampled_from(["y", "1"]),
    st.sampled_from([None, True, False]),
)
def test_any_bytes_give_finite_rows_or_a_table_error(read, start, noise, target, header):
    with contextlib.suppress(TableError):
        design = read(start + noise + start[4:], target, header=header)
        assert np.isfinite(design.X).all()
        assert len(design.X) == len(design.y) > 0
