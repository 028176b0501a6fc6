"""Counts of what was read, which add up over files."""

from collections import Counter
from dataclasses import dataclass, field, fields

from censorctl.reader.cells import quoted
from censorctl.reader.options import TableError
from censorctl.support.options import Message, Option


@dataclass
class Tally:
    """`missing` counts cells by column, and `unseen` the rows of each category that a model lacks.

    Of the rows read, some are skipped for a missing value, and others left out by the reader's `prepare`.
    Rows that fail the filter do not count as read; for the undecided among them it was neither true nor false.
    """

    rows_read: int = 0
    rows_skipped: int = 0
    limit_cells: int = 0
    missing: Counter[str] = field(default_factory=Counter)
    unseen: Counter[str] = field(default_factory=Counter)
    rows_left_out: int = 0
    rows_filtered: int = 0
    rows_undecided: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, count.name) + getattr(other, count.name) for count in fields(self)))

    def conclude(self, label: str) -> list[str]:
        """Return the notices for a whole table, or raise TableError if it has no row to fit."""
        if self.rows_filtered and not self.rows_read:
            raise TableError(f"{label}: ", self.filter_notices()[0])
        if not self.rows_read:
            raise TableError(f"{label} has no data rows.")
        causes = ", ".join(f"{quoted(name)} in {count:,}" for name, count in self.missing.most_common(5))
        if self.rows_skipped == self.rows_read:
            raise TableError(
                f"{label}: each of the {self.rows_read:,} rows lacks a used value ({causes}). ",
                "Leave such columns out with ",
                Option("exclude"),
                " or ",
                Option("features"),
                ".",
            )
        skipped = f"Skipped {self.rows_skipped:,} of {self.rows_read:,} rows for a missing value: {causes}."
        return self.filter_notices() + [skipped] * bool(self.rows_skipped)

    def filter_notices(self) -> list[str]:
        counts = f" left out {self.rows_filtered:,} of {self.rows_filtered + self.rows_read:,} rows"
        cause = f", {self.rows_undecided:,} of them for a missing or undefined value" * bool(
            self.rows_undecided
        )
        return [Message(Option("where"), counts, cause, ".")] if self.rows_filtered else []
