"""What a caller asks of `fit`, and the checks that need no table."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from censorctl.reader.options import ReadOptions
from censorctl.support.options import Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.settings import Settings


@dataclass(frozen=True)
class Request:
    """The arguments of the command, or of the Python function."""

    sources: Any
    """A path, a glob, a folder, "-" or a data frame, or a list of them."""
    settings: Settings
    options: ReadOptions = field(default_factory=ReadOptions)
    features: list[str] | None = None
    exclude: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    save_kept: Path | None = None
    out: Path | None = None
    resume: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not (self.settings.responses or self.resume):
            raise FitError(
                "name the column to explain with ",
                *(Option("target"), ", or give ", Option("lower"), " and ", Option("upper"), "."),
            )
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise FitError(Option("jobs"), f" takes a whole number from 1, not {self.jobs!r}.")
        if self.jobs is not None and self.scheduler is not None:
            raise FitError("give only one of ", Option("jobs"), " and ", Option("scheduler"), ".")
