"""`censorctl plot`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from censorctl.cli._running import warnings_about
from censorctl.cli._shared import option_group

if TYPE_CHECKING:
    from censorctl.experiment.store.result import Result

_FORMATS = ("png", "pdf", "svg")
_EXISTING = click.Path(exists=True, path_type=Path)

stored_results = option_group(
    click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=_EXISTING),
    click.option("--metric", metavar="NAME", help="Only this one of several metrics."),
    click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Any key of `plot`."),
)


@click.command("plot")
@stored_results
@click.option(
    "--format",
    "formats",
    type=click.Choice(_FORMATS, case_sensitive=False),
    multiple=True,
    help="May be repeated.  [default: png and pdf]",
)
@click.option(
    "--to",
    "files",
    type=click.Path(dir_okay=False, path_type=Path),
    multiple=True,
    metavar="FILE",
    help="Draw one figure, to this .pdf, .png or .svg. May be repeated.",
)
@click.option("--panels", is_flag=True, help="Give each result a panel of that figure.")
@click.option("--overlay", is_flag=True, help="Put all results on the same axes.")
@click.option("--columns", type=click.IntRange(min=1), metavar="N", help="Panels in a row.")
@click.option(
    "--title", "titles", multiple=True, metavar="TEXT", help="A name for each result, in their order."
)
@click.option("--width", type=float, metavar="INCHES", help="Of the whole figure; a journal's column is 3.5.")
@click.option("--font-size", type=float, metavar="POINTS", help="[default: 8 in a column, else 9.5]")
@click.option("--style", metavar="NAME|FILE", help="A matplotlib style.")
def command(
    paths: tuple[Path, ...],
    formats: tuple[str, ...],
    files: tuple[Path, ...],
    settings: tuple[str, ...],
    width: float | None,
    font_size: float | None,
    style: str | None,
    **arrangement: Any,
) -> None:
    """Draw stored results, without simulating.

    PATH is one result's folder, or a tree of them. With --to, all of them make one figure. Without it, each
    is drawn again in its own folder, and a tree's index.html is rebuilt.
    """
    if files and formats:
        raise click.UsageError("the ending of --to gives the format, so leave out --format")
    for name in (name for name, value in arrangement.items() if value and not files):
        raise click.UsageError(f"--{name.replace('titles', 'title')} makes a new figure: add --to FILE")
    for file in (file for file in files if file.suffix[1:].lower() not in _FORMATS):
        raise click.UsageError(f"--to {file}: the name must end in .pdf, .png or .svg")
    from censorctl.report.restyling import restyler

    restyle = restyler(settings, width=width, font_size=font_size, style=style)
    if files:
        _draw_one_figure(paths, files, restyle, **arrangement)
    elif not _redraw(paths, list(dict.fromkeys(formats or ("png", "pdf"))), restyle):
        raise click.exceptions.Exit(2)


def _draw_one_figure(
    paths: tuple[Path, ...],
    files: tuple[Path, ...],
    restyle: Callable[[Result], Result],
    *,
    panels: bool,
    overlay: bool,
    columns: int | None,
    titles: tuple[str, ...],
    metric: str | None,
) -> None:
    from censorctl.report.figures.figure import draw_overlay, draw_panels, images
    from censorctl.report.stored import load_results
    from censorctl.support.files import write_atomically

    results = [restyle(result) for result in load_results(paths)]
    if (panels and overlay) or (len(results) > 1 and not (panels or overlay)):
        raise click.UsageError("give either --panels or --overlay")
    if titles and len(titles) != len(results):
        raise click.UsageError(f"give one --title for each result: {len(results)}, not {len(titles)}")
    figure = (draw_overlay if overlay else draw_panels)(results, titles, columns, metric)
    for file in files:
        [image] = images(figure, [file.suffix[1:].lower()]).values()
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, image)
        click.echo(click.format_filename(file))
    for warning in (warning for result in results for warning in warnings_about(result)):
        click.echo(warning, err=True)


def _redraw(paths: tuple[Path, ...], formats: list[str], restyle: Callable[[Result], Result]) -> bool:
    """Return whether all went well."""
    from censorctl.report.redrawing import redraw

    problems = []
    for step in (step for path in paths for step in redraw(path, formats, restyle)):
        for file in step.written:
            click.echo(click.format_filename(file))
        for warning in warnings_about(step.result) if step.result else ():
            click.echo(warning, err=True)
        problems += [step.problem] if step.problem else []
    for problem in problems:
        click.echo(f"Error: {problem}", err=True)
    return not problems
