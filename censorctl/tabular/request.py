"""What a caller asks of a table, and the checks that need none of its rows."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from censorctl.reader.options import ReadOptions
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.settings import RowSettings, Settings


@dataclass(frozen=True)
class TableRequest:
    """Which rows and columns to read, and with which workers."""

    sources: Any
    """A path, a glob, a folder, "-" or a data frame, or a list of them."""
    settings: RowSettings
    options: ReadOptions = field(default_factory=ReadOptions)
    features: list[str] | None = None
    exclude: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise FitError(Option("jobs"), f" takes a whole number from 1, not {self.jobs!r}.")
        if self.jobs is not None and self.scheduler is not None:
            raise FitError("give only one of ", Option("jobs"), " and ", Option("scheduler"), ".")

    def check(self, settings: Any) -> None:
        """Raise FitError if the settings, as the table has resolved them, rule out the request."""

    def needs_order(self, settings: Any) -> bool:
        """Tell whether one process must read the rows in turn."""
        return False


@dataclass(frozen=True)
class Request(TableRequest):
    """The arguments of `fit`."""

    settings: Settings
    save_kept: Path | None = None
    out: Path | None = None
    resume: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.settings.responses or self.resume):
            raise FitError(
                "name the column to explain with ",
                *(Option("target"), ", or give ", Option("lower"), " and ", Option("upper"), "."),
            )

    def check(self, settings: Settings) -> None:
        if not self.save_kept:
            return
        option = Option("save_kept")
        if settings.intervals:
            raise FitError(option, " does not apply to a Tobit fit: least squares would be biased.")
        if not settings.method.selects_rows:
            raise FitError(
                option, f" needs an algorithm that selects rows, which {settings.algorithm} does not."
            )
        if settings.cluster is not None:
            raise FitError("give only one of ", option, " and ", Option("cluster"), ".")

    def needs_order(self, settings: Settings) -> bool:
        return self.save_kept is not None or settings.route not in ("exact", "likelihood")
