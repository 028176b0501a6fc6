"""What a user can say about a table, what a model remembers of one, the reader's limits, and its errors."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NamedTuple, Self

from censorctl.reader.cells import clean_name, name_key
from censorctl.reader.sql import SqlError, column_names
from censorctl.support.messages import brief
from censorctl.support.options import InputError, Option

# These keep a wrong file or a wrong delimiter from taking all memory.
MAX_COLUMNS = 20_000
MAX_COEFFICIENTS = 5_000
MAX_CATEGORIES = 1_000
MAX_LINE_BYTES = 4 << 20

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class TableError(InputError):
    """A table cannot be read. The message names the place, the cause and the remedy."""

    __module__ = "censorctl"


class EmptyTableError(TableError):
    """A file holds nothing, not even a header."""


class LateLimitError(TableError):
    """The target has a cell such as `<4`, and its first rows had none."""


@dataclass(frozen=True)
class ReadOptions:
    """What to derive and filter, and what overrules detection. Each is the command-line option of that name."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: tuple[range, ...] = ()
    sheet: str | None = None
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    use_lines: tuple[range, ...] = ()
    derive: tuple[tuple[str, str], ...] = ()
    """A name and an SQL expression for each derived column."""
    where: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_expressions(self.derive, self.where)
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise TableError(
                    Option("delimiter"), f" takes one character, 'tab' or 'space', not {delimiter!r}."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise TableError(Option("decimal"), f" takes '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise TableError(f"unknown encoding {self.encoding!r}. Try one such as cp1251.") from None

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Self:
        """Pick the reader's options out of a front end's. Where a list is expected, one value will do.

        >>> options = ReadOptions.from_keywords({"target": "y", "skip_lines": 3, "na": -200})
        >>> options.skip_lines, options.na
        ((range(3, 4),), ('-200',))
        """
        values = {key.name: given[key.name] for key in fields(cls) if given.get(key.name) is not None}
        for name in values.keys() & {"na", "not_na", "skip_lines", "use_lines", "where"}:
            texts = tuple(map(str, _several(values[name])))
            ranges = (lines for text in texts for lines in parse_line_ranges(text, name))
            values[name] = tuple(ranges) if name.endswith("_lines") else texts
        if derive := values.pop("derive", None):
            values["derive"] = tuple(
                map(_definition, derive.items() if isinstance(derive, Mapping) else _several(derive))
            )
        return cls(**values)

    def skips(self, first: int, last: int) -> bool:
        """Tell whether any line from `first` to `last` is to be ignored."""
        return any(lines.start <= last and first < lines.stop for lines in self.skip_lines)

    def uses(self, line: int) -> bool:
        """Tell whether a line is to be read as data, whatever it looks like."""
        return any(line in lines for lines in self.use_lines)


def _several(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _definition(given: str | tuple[object, object]) -> tuple[str, str]:
    """Return the name and the expression of a pair, or of a text such as 'square=x*x'."""
    name, sql = given if isinstance(given, tuple) else str(given).partition("=")[::2]
    name = str(name).strip()
    name = name[1:-1] if name[:1] == name[-1:] == '"' else name
    # The first = of 'x>=1' is part of an expression that lacks a name.
    if not (clean_name(name) and str(sql).strip()) or (isinstance(given, str) and name[-1] in "<>!"):
        raise TableError(
            Option("derive"), f" takes a name and an expression, as in log_wage=ln(wage), not {brief(given)}."
        )
    return clean_name(name), str(sql).strip()


def _check_expressions(derive: Sequence[tuple[str, str]], where: Sequence[str]) -> None:
    keys = [name_key(name) for name, _ in derive]
    for (name, _), key in zip(derive, keys, strict=True):
        if keys.count(key) > 1:
            raise TableError(Option("derive"), f" defines {brief(name)} twice.")
    for option, sql in [*(("derive", sql) for _, sql in derive), *(("where", sql) for sql in where)]:
        try:
            column_names(sql)
        except SqlError as error:
            raise TableError(Option(option), f" {brief(sql)}: {error}") from None


class Notation(NamedTuple):
    """How a column writes numbers: its decimal mark, whether the other mark groups thousands, its unit."""

    mark: str | None = None
    grouped: bool = False
    unit: str = ""

    def differs_from_default(self, delimiter: str | None) -> bool:
        """Tell whether this is not what the reader would assume of a table with that delimiter."""
        return bool(self.grouped or self.unit or self.mark == "," or (self.mark and delimiter == ";"))


@dataclass(frozen=True)
class Reading:
    """How a table was read. For a further table, this settles what that table itself leaves in doubt.

    `header` is None if nothing is known. `numbers` holds the columns that are not written plainly. `derive` and
    `where` are as in `ReadOptions`, and `kinds` says what their expressions take each column for.
    """

    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    numbers: Mapping[str, Notation] = field(default_factory=dict)
    derive: tuple[tuple[str, str], ...] = ()
    where: tuple[str, ...] = ()
    kinds: tuple[tuple[str, str], ...] = ()

    def as_json(self) -> dict[str, Any]:
        content = asdict(self) | {"numbers": {name: entry._asdict() for name, entry in self.numbers.items()}}
        derive, where, kinds = (content.pop(name) for name in ("derive", "where", "kinds"))
        expressions = {"derive": list(map(list, derive)), "where": list(where), "kinds": dict(kinds)}
        return content | {"expressions": expressions} if derive or where else content

    @classmethod
    def from_json(cls, content: Mapping[str, Any] | None) -> Self:
        """Undo `as_json`, checking the expressions again. A model of an older release gives None."""
        content = dict(content or {})
        numbers = {name: Notation(**entry) for name, entry in content.pop("numbers", {}).items()}
        stored = content.pop("expressions", {})
        derive = tuple((name, sql) for name, sql in stored.get("derive", ()))
        where, kinds = tuple(stored.get("where", ())), tuple(stored.get("kinds", {}).items())
        _check_expressions(derive, where)
        if not {kind for _, kind in kinds} <= {"number", "boolean", "text", "date"}:
            raise TableError("an expression's column has an unknown type")
        return cls(**content, numbers=numbers, derive=derive, where=where, kinds=kinds)


def parse_line_ranges(text: str, option: str = "skip_lines") -> tuple[range, ...]:
    """Read a list of line numbers and ranges.

    >>> parse_line_ranges("1-3,42")
    (range(1, 4), range(42, 43))
    """
    ranges = []
    for part in text.split(","):
        first, dash, last = (piece.strip() for piece in part.partition("-"))
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last)):
            raise TableError(Option(option), f" takes line numbers from 1, such as 1-3,42, not {text!r}.")
        ranges.append(range(int(first), int(last) + 1))
    return tuple(ranges)


def line_option(name: str, first: int, last: int | None = None) -> Option:
    """Return the option that names one line or a range of them."""
    return Option(name, first if last in (None, first) else f"{first}-{last}")
