"""What `run` and `sweep` print: a result's table, or with `--dry-run` the work that it would take."""

import math
from collections.abc import Sequence

import click

from censorctl.cli._columns import print_table
from censorctl.experiment.execute.job import ExperimentJob
from censorctl.experiment.execute.runner import Finished
from censorctl.experiment.store.result import Result, Row
from censorctl.report.numbers import counted, number

_FILES = ("summary.csv", "figure.png", "figure.pdf", "runs.npz", "config.yaml", "meta.json")


def print_result(finished: Finished, result: Result) -> None:
    reused = ""
    if runs := result.meta["runs_reused"]:
        reused = f" ({runs} already stored)"
    elif series := result.meta["series_reused"]:
        reused = f" ({len(series)} of {len(result.series)} series already stored)"
    click.echo(f"{finished.name}: {counted(result.runs, 'run')}{reused}")
    for index, view in enumerate(result.views()):
        click.echo("\n" * bool(index), nl=False)
        _print_metric(view)
    if result.tuned:
        _print_choices(result)
    if result.cell is None:
        click.echo("Wrote")
        for name in _FILES:
            click.echo(f"  {click.format_filename(finished.folder / name)}")
    else:
        click.echo(f"Wrote {click.format_filename(finished.folder)}")


def _print_metric(result: Result) -> None:
    config = result.config
    # Of a learning curve, only its end; of a series that does not depend on x, one line.
    shown = [
        (series, row)
        for index, series in enumerate(result.series)
        for row in result.all_rows(index)[None if config.sweep and not series.flat else -1 :]
    ]
    is_error = not result.metric.is_share and result.metric.name not in ("seconds", "bytes_sent")
    decibels = config.plot.y_scale == "db" and is_error and all(row.mean > 0 for _, row in shown if row.runs)
    diverged = any(row.diverged for _, row in shown)
    name = result.metric.name.rpartition(":")[2] + " (dB)" * decibels
    rows = [["series", config.swept or "rows", name, "sem", "kept", *["diverged"] * diverged]]
    for series, row in shown:
        x = "any" if series.flat else number(row.x)
        rows.append([row.series, x, *_numbers(row, decibels), *[str(row.diverged)] * diverged])
    print_table(rows, right=range(1, 6))


def _numbers(row: Row, decibels: bool) -> list[str]:
    if not row.runs:
        return ["-"] * 3
    if decibels:  # To first order, the error of 10 log10(mean) is 10 / ln(10) times the relative error.
        error = 10 / math.log(10) * row.sem / row.mean
        return [f"{10 * math.log10(row.mean):.2f}", f"{error:.2f}", number(row.kept)]
    return [number(row.mean), number(row.sem), number(row.kept)]


def _print_choices(result: Result) -> None:
    click.echo(f"Tuned on {counted(result.config.tune_runs, 'other run')}")
    rows = []
    for choice in result.tuned:
        series = result.series[choice.series]
        where = "" if choice.x is None or series.flat else f" at {result.config.swept} = {number(choice.x)}"
        rows.append((series.label + where, choice.text))
    print_table(list(dict.fromkeys(rows)))


def print_work(jobs: Sequence[ExperimentJob]) -> None:
    """Say for each result which runs of each series are stored, and which would be computed."""
    total = 0
    for job in jobs:
        experiment, (folder, notices) = job.experiment, job.destination()
        for notice in notices:
            click.echo(f"Note: {job.name}: {notice}", err=True)
        size = f"{counted(experiment.config.runs, 'run')} of {counted(len(experiment.x), 'point')}"
        click.echo(f"{click.format_filename(folder)}: {size}")
        rows = [("series", "stored", "to compute")]
        for label, stored, runs in job.work():
            rows.append((label, f"{stored:,}", f"{runs - stored:,}"))
            total += runs - stored
        print_table(rows, right=(1, 2))
    click.echo(
        f"Dry run: {counted(len(jobs), 'result')}, with {counted(total, 'run')} of a series to compute."
    )
