"""Finding the stored results that a command's paths stand for."""

from collections.abc import Sequence
from pathlib import Path

from censorctl.experiment.errors import InputError
from censorctl.experiment.store import folder as store
from censorctl.experiment.store.result import Result


def result_folders(path: Path) -> list[Path]:
    """Return the result folders at or below a folder. A file stands for the folder that it is in."""
    root = path if path.is_dir() else path.parent
    if not (folders := list(store.find_results(root))):
        raise InputError(f"{root}: holds no finished result; make one with `censorctl run`")
    return folders


def load_results(paths: Sequence[Path], metric: str | None = None) -> list[Result]:
    """Load results in the order given. With `metric`, each has only that one."""
    results = [store.load_result(folder) for path in paths for folder in result_folders(path)]
    # A shell lists sigma=10 before sigma=3, so the results of one grid take the grid's own order.
    cells = [result.cell for result in results]
    if all(cells) and len({cell.name for cell in cells if cell}) == 1:
        results.sort(key=lambda result: result.cell.index if result.cell else 0)
    return results if metric is None else [one_metric(result, metric) for result in results]


def one_metric(result: Result, metric: str, option: str = "--metric") -> Result:
    """Return the result of one of its metrics, or blame the option that named one that it lacks."""
    try:
        return result.only(metric)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
