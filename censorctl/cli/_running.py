"""What `run`, `sweep` and `reproduce` share: their options, and running and printing experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from censorctl.cli._shared import option_group

if TYPE_CHECKING:
    from censorctl.experiment.execute.runner import Finished
    from censorctl.experiment.plan.loading import Changes, Experiment
    from censorctl.experiment.plan.sweeps import Sweep
    from censorctl.experiment.store.result import Result

# These become the fields of `Options`.
run_options = option_group(
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default="results",
        show_default=True,
        metavar="DIR",
        help="Where results go.",
    ),
    click.option(
        "--runs", type=click.IntRange(min=1), metavar="N", help="Monte Carlo runs, in place of the config's."
    ),
    click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Seed, in place of the config's."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a config value, such as data.rows=5000.",
    ),
    click.option(
        "--jobs",
        "-j",
        type=click.IntRange(1, 4096),
        metavar="N",
        help="Worker processes.  [default: all cores]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://host:8786."),
    click.option("--replace", is_flag=True, help="Overwrite a stored result even if it has more runs."),
)
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Check the config, and say what is stored and what would be computed."
)


@dataclass(frozen=True)
class Options:
    out: Path
    runs: int | None
    seed: int | None
    settings: tuple[str, ...]
    jobs: int | None
    scheduler: str | None
    replace: bool
    dry_run: bool = False

    def changes(self, sweep: Sweep | None = None) -> Changes:
        from censorctl.experiment.plan.loading import Changes

        return Changes(self.runs, self.seed, self.settings, sweep, self.scheduler is not None)


def run_experiments(experiments: Sequence[Experiment], options: Options) -> list[Finished]:
    """Run experiments, print their warnings and failures, and return how each ended. A dry run ends none."""
    from censorctl.api.running import run_all, start_runner
    from censorctl.cli._printing import print_work

    def report(finished: Finished) -> None:
        failure = [f"Error: {finished.name}: {finished.failure}"]
        for line in warnings_about(finished.result) if finished.result else failure:
            click.echo(line, err=True)

    with start_runner(experiments, options.out, options.jobs, options.scheduler, options.replace) as runner:
        if options.dry_run:
            print_work(runner.jobs)
        return [] if options.dry_run else run_all(runner, report)


def warnings_about(result: Result) -> list[str]:
    from censorctl.api.running import result_warnings

    return [f"Warning: {warning}" for warning in result_warnings(result)]


def run_and_print(configs: Sequence[str], options: Options, sweep: Sweep | None = None) -> None:
    """The whole of `run` and `sweep`: check every config, run them, print the results."""
    from censorctl.cli._printing import print_result
    from censorctl.experiment.config.shipped import find_config
    from censorctl.experiment.plan.loading import load_experiments

    paths = {path.resolve(): path for path in map(find_config, configs)}
    experiments = [one for path in paths.values() for one in load_experiments(path, options.changes(sweep))]
    ended = run_experiments(experiments, options)
    for finished in ended:
        if finished.result is not None:
            print_result(finished, finished.result)
    if any(finished.failure for finished in ended):
        raise click.exceptions.Exit(1)
