"""`censorctl predict`."""

from pathlib import Path
from typing import Any

import click

from censorctl.cli._tables import column_list, read_options, reader_options, remark, reporting
from censorctl.support.text import utf8_stdout


@click.command("predict", short_help="Apply a stored model to a table.")
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("sources", metavar="FILE...", nargs=-1, required=True)
@click.option("--copy", multiple=True, metavar="A,B", help="Columns to repeat before the prediction.")
@click.option("--observed", is_flag=True, help="For a Tobit model, the mean of the cut-off target.")
@click.option(
    "--interval", type=click.Choice(["mean", "new"]), help="Add a 95% interval for the mean or a new row."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="In the format that its name asks for.  [default: CSV on standard output]",
)
@reader_options
def command(
    model: Path,
    sources: tuple[str, ...],
    copy: tuple[str, ...],
    observed: bool,
    interval: str | None,
    out: Path | None,
    **given: Any,
) -> None:
    """Write one row for each row of FILE, with the prediction of a MODEL that `fit --out` stored.

    Several files, a pattern or a folder are read in turn. Columns are matched by name. A row with a missing
    value or an unknown category gets NaN.
    """
    from censorctl.reader.files import list_files
    from censorctl.tabular.model.stored import read_model
    from censorctl.tabular.output import check_table_output, write_delimited, write_table
    from censorctl.tabular.predicting import open_predictor

    listing: list[str] = []
    with reporting() as progress:
        stored, options, files = read_model(model), read_options(given), list_files(sources, listing)
        if out:
            check_table_output("out", out, [model, *(file.path for file in files)])
        with open_predictor(
            stored,
            files,
            options,
            observed=observed,
            interval=interval,
            copy=column_list(copy),
            progress=progress,
        ) as predictor:
            if out:
                write_table(out, predictor)
            else:
                write_delimited(output := utf8_stdout(), predictor)
                output.flush()
    remark(listing + predictor.reader.notices, predictor.warnings())
