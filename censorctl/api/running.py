"""What the commands and `censorctl.run` share: running experiments behind a progress bar, and their warnings."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from tqdm import tqdm

from censorctl.experiment.execute.runner import Finished, Runner
from censorctl.experiment.plan.loading import Experiment
from censorctl.experiment.store.result import Result


def start_runner(
    experiments: Sequence[Experiment], out: Path, jobs: int | None, scheduler: str | None, replace: bool
) -> Runner:
    """Print what loading had to say, once for all the results of a grid, and find the runs that are stored."""
    named = ((one.cell.name if one.cell else one.config.name, one.notices) for one in experiments)
    for line in dict.fromkeys(f"Note: {name}: {notice}" for name, notices in named for notice in notices):
        print(line, file=sys.stderr)
    if jobs and scheduler:
        print("Note: --jobs has no effect with --scheduler, whose workers do the runs", file=sys.stderr)
    return Runner(experiments, out, jobs=jobs, scheduler=scheduler, replace=replace)


def run_all(runner: Runner, on_finish: Callable[[Finished], object]) -> list[Finished]:
    """Run the experiments, and return how each ended, in their order. `on_finish` may print above the bar."""
    ended = {}
    for notice in runner.check_folders():
        print(f"Note: {notice}", file=sys.stderr)
    # tqdm shows itself only on a terminal unless it is told, and a notebook is not one.
    hidden = False if type(sys.stderr).__module__.startswith("ipykernel") else None
    with tqdm(total=runner.runs_left, unit="run", disable=hidden, leave=False) as bar:

        def advance(name: str) -> None:
            bar.total = bar.n + 1 + runner.runs_left
            bar.set_description(name, refresh=False)
            bar.update()

        with contextlib.closing(runner.run(_draw, advance)) as outcomes:
            for finished in outcomes:
                ended[finished.config_name] = finished
                with bar.external_write_mode(file=sys.stderr):
                    on_finish(finished)
    return [ended[job.name] for job in runner.jobs]


def _draw(result: Result, folder: Path) -> None:
    from censorctl.report.figures.figure import save_figure

    save_figure(result, folder)


def result_warnings(result: Result) -> list[str]:
    """Return what a reader of a result should be told, each line under the result's name."""
    from censorctl.report.figures.figure import figure_warnings

    found = list(result.meta.get("warnings", []))
    for view in result.views():
        for index, series in enumerate(view.series):
            if not view.all_rows(index):
                found.append(f"{series.label} has no point that every run reached")
    if result.edited:
        found.append(
            "config.yaml was edited in more than looks and labels; run it to get its numbers and labels"
        )
    found += figure_warnings(result)
    return [f"{result.config.name}: {warning}" for warning in dict.fromkeys(found)]
