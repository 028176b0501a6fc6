"""`censorctl fit`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from censorctl.cli._tables import column_list, reader_options, remark, reporting

_FILE = click.Path(path_type=Path)
_NAMED = "keep", "tau", "sigma", "seed"  # The parameters that have options of their own.


@click.command("fit", short_help="Fit a linear model to your own table.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--target", metavar="COLUMN", help="The column to explain: its name, or its number from 1.")
@click.option("--features", multiple=True, metavar="A,B", help="[default: every other column of numbers]")
@click.option("--exclude", multiple=True, metavar="A,B", help="Columns to leave out.")
@click.option("--categorical", multiple=True, metavar="A,B", help="Columns to use as categories.")
@click.option("--no-intercept", is_flag=True, help="Fit no constant term.")
@click.option("--weights", metavar="COLUMN", help="Each row's weight.")
@click.option(
    "--weight-kind",
    type=click.Choice(["precision", "frequency", "sampling"]),
    help="Weights are inverse variances, counts of rows, or a survey's.  [default: precision]",
)
@click.option("--se", type=click.Choice(["classical", "hc1"]), help="hc1 allows for noise of uneven size.")
@click.option("--cluster", metavar="COLUMN", help="Allow for noise shared by rows with the same value here.")
@click.option("--keep", type=float, metavar="R", help="Censor, keeping this fraction of the rows.")
@click.option("--algorithm", metavar="NAME", help="Any estimator that `censorctl list` shows.")
@click.option("--tau", type=float, help="The algorithm's threshold, in place of --keep.")
@click.option("--sigma", type=float, help="The noise's standard deviation.  [default: estimated]")
@click.option("--seed", type=int, help="For algorithms that draw random numbers.  [default: 0]")
@click.option("--param", multiple=True, metavar="KEY=VALUE", help="Any other parameter of the algorithm.")
@click.option("--left", type=float, metavar="L", help="Targets at or below L are cut off (Tobit).")
@click.option("--right", type=float, metavar="R", help="Targets at or above R are cut off (Tobit).")
@click.option("--lower", metavar="COLUMN", help="The target's lower bound, in place of --target.")
@click.option("--upper", metavar="COLUMN", help="The target's upper bound. An empty bound is open.")
@click.option("--censored", metavar="COLUMN", help="Flags the targets that are limits: 1, yes, < or >.")
@click.option(
    "--censored-side", type=click.Choice(["left", "right"]), help="What 1 or yes means.  [default: left]"
)
@click.option("--measured", multiple=True, metavar="J,E", help="Further flags that mark a real value.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Share the files among N processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Share the files among the workers of a Dask cluster.")
@click.option("--save-kept", type=_FILE, metavar="FILE", help="Write the kept rows and their weights.")
@click.option("--out", type=_FILE, metavar="MODEL", help="Store the model, for predict and --resume.")
@click.option("--resume", type=_FILE, metavar="MODEL", help="Continue a stored model with these rows.")
@click.option("--json", is_flag=True, help="Print the result as one JSON object.")
@reader_options
def command(files: tuple[str, ...], **given: Any) -> None:
    """Fit a linear model to FILE: CSV or TSV (also gzip), Parquet, .npy, .xlsx, or - for standard input.

    Several files, a glob or a folder are one table. By default this is exact least squares with an intercept,
    in memory that does not grow with the rows.
    """
    keywords = given | {"params": _params(given), "intercept": not given["no_intercept"]}
    keywords |= {
        name: column_list(given[name]) for name in ("features", "exclude", "categorical", "measured")
    }

    from censorctl.tabular.fitting import fit_table
    from censorctl.tabular.printing import as_text
    from censorctl.tabular.request import Request
    from censorctl.tabular.summary import with_covariance

    with reporting() as progress:
        request = Request.of(list(files), keywords | ({} if given["features"] else {"features": None}))
        model, fields = fit_table(request, progress)
    remark(fields["notices"], fields["warnings"])
    sys.stdout.write(
        (
            json.dumps(with_covariance(fields, model), indent=2, allow_nan=False)
            if given["json"]
            else as_text(fields)
        )
        + "\n"
    )


def _params(given: dict[str, Any]) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for text in given["param"]:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value) or key in params or (key in _NAMED and given[key] is not None):
            raise click.UsageError(f"--param takes KEY=VALUE, with each key once, not {text!r}.")
        if value.startswith(("[", "(")):
            raise click.UsageError(
                f"--param takes a list as {key}=1,2,3. For a matrix, call censorctl.fit(params=...) in Python."
            )
        values = [_scalar(part.strip()) for part in value.split(",")]
        params[key] = values if len(values) > 1 else values[0]
    return params


def _scalar(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text
