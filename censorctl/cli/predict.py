"""`censorctl predict`."""

from contextlib import nullcontext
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
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="[default: standard output]")
@reader_options
def command(
    model: Path,
    sources: tuple[str, ...],
    copy: tuple[str, ...],
    observed: bool,
    out: Path | None,
    **given: Any,
) -> None:
    """Write one CSV row for each row of FILE, with the prediction of a MODEL that `fit --out` stored.

    Several files, a pattern or a folder are read in turn. Columns are matched by name. A row with a missing
    value or an unknown category gets NaN.
    """
    from censorctl.reader.files import list_files
    from censorctl.tabular.model.stored import read_model
    from censorctl.tabular.output import check_output, replacing
    from censorctl.tabular.predicting import predict_table

    listing: list[str] = []
    with reporting() as progress:
        stored, options, files = read_model(model), read_options(given), list_files(sources, listing)
        if out:
            check_output("out", out, [model, *(file.path for file in files)])
        with replacing(out) if out else nullcontext(utf8_stdout()) as output:
            notices, warnings = predict_table(
                stored, files, options, output, copy=column_list(copy), observed=observed, progress=progress
            )
            output.flush()
    remark(listing + notices, warnings)
