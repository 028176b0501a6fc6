"""Counts of what was read, which add up over files."""

from collections import Counter
from dataclasses import dataclass, field, fields

from censorctl.reader.cells import quoted
from censorctl.reader.options import TableError
from censorctl.support.options import Option


@dataclass
class Tally:
    """`missing` counts cells by column, and `unseen` the rows of each category that a model lacks."""

    rows_read: int = 0
    rows_skipped: int = 0
    limit_cells: int = 0
    missing: Counter[str] = field(default_factory=Counter)
    unseen: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, count.name) + getattr(other, count.name) for count in fields(self)))

    def conclude(self, label: str) -> list[str]:
        """Return the notices for a whole table, or raise TableError if it has no row to fit."""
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
        if not self.rows_skipped:
            return []
        return [f"Skipped {self.rows_skipped:,} of {self.rows_read:,} rows for a missing value: {causes}."]
