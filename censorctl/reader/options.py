"""What a user can say about a table, what a model remembers of one, the reader's limits, and its errors."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NamedTuple, Self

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
    """Settings that overrule what the reader would detect. Each is the command-line option of that name."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: tuple[range, ...] = ()
    sheet: str | None = None
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    use_lines: tuple[range, ...] = ()

    def __post_init__(self) -> None:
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
        for name in values.keys() & {"na", "not_na", "skip_lines", "use_lines"}:
            several = isinstance(values[name], Iterable) and not isinstance(values[name], str)
            texts = tuple(map(str, values[name] if several else [values[name]]))
            ranges = (lines for text in texts for lines in parse_line_ranges(text, name))
            values[name] = tuple(ranges) if name.endswith("_lines") else texts
        return cls(**values)

    def skips(self, first: int, last: int) -> bool:
        """Tell whether any line from `first` to `last` is to be ignored."""
        return any(lines.start <= last and first < lines.stop for lines in self.skip_lines)

    def uses(self, line: int) -> bool:
        """Tell whether a line is to be read as data, whatever it looks like."""
        return any(line in lines for lines in self.use_lines)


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

    `header` is None if nothing is known. `numbers` holds the columns that are not written plainly.
    """

    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    numbers: Mapping[str, Notation] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"numbers": {name: entry._asdict() for name, entry in self.numbers.items()}}

    @classmethod
    def from_json(cls, content: Mapping[str, Any] | None) -> Self:
        """Undo `as_json`. A model of an older release has no such record, and gives None."""
        content = content or {}
        numbers = {name: Notation(**entry) for name, entry in content.get("numbers", {}).items()}
        return cls(**{**content, "numbers": numbers})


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
