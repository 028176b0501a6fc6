"""Drawing a tree of stored results again, with the reports on it."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from censorctl.experiment.errors import InputError
from censorctl.experiment.store import folder as store
from censorctl.experiment.store.result import Result
from censorctl.report.claims.page import Shown, write_report
from censorctl.report.claims.record import RECORD_FILE, read_record
from censorctl.report.figures.figure import render
from censorctl.report.stored import result_folders
from censorctl.support.files import folder_lock, write_atomically


class Step(NamedTuple):
    """The files of one result or one report, or else why they were not written."""

    written: Sequence[Path] = ()
    result: Result | None = None
    problem: str | None = None


def redraw(path: Path, formats: Sequence[str], restyle: Callable[[Result], Result]) -> Iterator[Step]:
    """Draw every result at or below `path`. A damaged one does not stop the others."""
    root = path if path.is_dir() else path.parent
    folders = result_folders(root)
    shown: dict[Path, Shown] = {}
    problems: dict[Path, str] = {}
    for folder in folders:
        try:
            with folder_lock(folder):
                store.finish_publishing(folder)
                result = store.load_result(folder)
                try:
                    images = render(restyle(result), {"png", *formats})
                except InputError as error:
                    raise InputError(f"{folder}: {error}") from None
                for kind in formats:
                    write_atomically(folder / f"figure.{kind}", images[kind])
        except (InputError, OSError) as error:
            problems[folder] = (
                f"{folder}: cannot be written: {error.strerror}" if isinstance(error, OSError) else str(error)
            )
            yield Step(problem=problems[folder])
            continue
        shown[folder] = Shown(result, images["png"])
        yield Step([folder / f"figure.{kind}" for kind in formats], result)
    if folders == [root]:
        return
    # A result belongs to the nearest folder above it in which `reproduce` ran.
    recorded = {record.parent for record in root.rglob(RECORD_FILE)}
    homes = {folder: next((up for up in folder.parents if up in recorded), root) for folder in folders}
    reports = list(dict.fromkeys([root, *homes.values()]))
    for home in reports:
        own = {
            folder.relative_to(home).as_posix(): one for folder, one in shown.items() if homes[folder] == home
        }
        faults = [problem for folder, problem in problems.items() if homes[folder] == home]
        below = [other.relative_to(home).as_posix() for other in reports if home in other.parents]
        try:
            yield Step(write_report(home, read_record(home), own, faults, below)[1])
        except InputError as error:
            yield Step(problem=str(error))
