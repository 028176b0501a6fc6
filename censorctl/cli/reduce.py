"""`censorctl reduce`."""

from pathlib import Path
from typing import Any

import click

from censorctl.cli._tables import column_list, reader_options, remark, reporting


@click.command("reduce")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FILE", help="Its name gives the format."
)
@click.option("--columns", multiple=True, metavar="A,B", help="[default: every column of numbers]")
@click.option("--exclude", multiple=True, metavar="A,B", help="Columns to leave out.")
@click.option("--categorical", multiple=True, metavar="A,B", help="Columns to add as categories.")
@click.option(
    "--copy", multiple=True, metavar="A,B", help="Columns to carry along as they are, such as an id."
)
@click.option("--rows", type=int, metavar="N", help="Keep at least so many.  [default: 3 for each moment]")
@click.option(
    "--target", metavar="COLUMN", help="Be exact only for this column on all others, in fewer rows."
)
@click.option("--seed", type=int, default=0, metavar="S", help="Another seed draws other rows.")
@click.option("--jobs", type=int, metavar="N", help="Share several files among this many processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Share them among the workers of a Dask cluster.")
@reader_options
def command(files: tuple[str, ...], out: Path, **given: Any) -> None:
    """Write a few weighted rows of FILE that give every regression of all its rows exactly.

    FILE is anything that `censorctl fit` reads. The rows are real ones, and their weights, in the column
    row_weight, give them the whole table's means, variances and covariances.
    """
    from censorctl.reader.reading import list_files
    from censorctl.reduction.describing import as_text
    from censorctl.reduction.reducing import ReduceRequest, reduce_table
    from censorctl.tabular.output import check_table_output, write_table

    lists = {name: column_list(given[name]) for name in ("columns", "exclude", "categorical", "copy")}
    with reporting() as progress:
        request = ReduceRequest.of(list(files), given | lists | {"columns": lists["columns"] or None})
        check_table_output("out", out, [file.path for file in list_files(request.sources)])
        reduction = reduce_table(request, progress)
        write_table(out, reduction.table)
    remark(reduction.notices, reduction.warnings)
    click.echo(as_text(reduction, click.format_filename(out), request.options.not_na))
