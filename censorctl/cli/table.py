"""`censorctl table`."""

from pathlib import Path
from typing import Literal

import click

from censorctl.cli.plot import stored_results


@click.command("table")
@stored_results
@click.option(
    "--format",
    "kind",
    type=click.Choice(["markdown", "latex"], case_sensitive=False),
    help="[default: markdown, or latex for --to FILE.tex]",
)
@click.option(
    "--to", "file", type=click.Path(dir_okay=False, path_type=Path), metavar="FILE", help="Write it here."
)
@click.option("--at", multiple=True, metavar="X", help="Only this point. May be repeated.")
@click.option(
    "--error",
    type=click.Choice(["sem", "std"]),
    default="sem",
    help="The mean's standard error (default), or the deviation between runs.",
)
@click.option("--transpose", is_flag=True, help="Swap rows and columns.")
def command(
    paths: tuple[Path, ...],
    kind: str | None,
    file: Path | None,
    at: tuple[str, ...],
    metric: str | None,
    error: Literal["sem", "std"],
    transpose: bool,
    settings: tuple[str, ...],
) -> None:
    """Write stored results as a table of means and errors.

    PATH is a result's folder, or a tree of them. The table has every point of a sweep, and the last of a
    learning curve.
    """
    from censorctl.report.restyling import restyler
    from censorctl.report.stored import load_results
    from censorctl.report.tables import markup
    from censorctl.report.tables.contents import summary_table
    from censorctl.support.files import write_atomically

    table = summary_table([*map(restyler(settings), load_results(paths, metric))], at, error)
    as_latex = kind == "latex" or (kind is None and file is not None and file.suffix == ".tex")
    # Bytes, so that the table is UTF-8 whatever the console is.
    text = (markup.latex if as_latex else markup.markdown)(
        table.transposed() if transpose else table
    ).encode()
    if file is None:
        click.echo(text, nl=False)
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, text)
    click.echo(click.format_filename(file))
