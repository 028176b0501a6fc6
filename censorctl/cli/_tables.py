"""What `fit` and `predict` share: the reader's options, the progress bar, and their notes."""

import csv
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from censorctl.cli._shared import option_group
from censorctl.support.options import InputError

if TYPE_CHECKING:
    from censorctl.reader import ReadOptions
    from censorctl.reader.source import Progress

# `read_options` takes these.
reader_options = option_group(
    click.option(
        "--derive", multiple=True, metavar="NAME=SQL", help="Add a column, such as 'log_wage=ln(wage)'."
    ),
    click.option("--where", multiple=True, metavar="SQL", help="Read only rows such as 'year >= 2020'."),
    click.option("--na", multiple=True, metavar="VALUE", help="Also read this as missing, such as -200."),
    click.option("--not-na", multiple=True, metavar="TEXT", help="Read this usual missing marker as text."),
    click.option("--delimiter", metavar="CHAR", help="A character, 'tab' or 'space'.  [default: detected]"),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Such as cp1251.  [default: detected]"),
    click.option("--header/--no-header", default=None, help="Whether the first row holds the names."),
    click.option("--skip-lines", multiple=True, metavar="LINES", help="Lines to ignore, such as 1-3,42."),
    click.option(
        "--use-lines", multiple=True, metavar="LINES", help="Lines that are data, not totals or units."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of an .xlsx workbook."),
)


def read_options(given: dict[str, Any]) -> "ReadOptions":
    from censorctl.reader import ReadOptions

    return ReadOptions.from_keywords(given)


def column_list(values: Iterable[str]) -> list[str]:
    """Split lists of names at commas, except within double quotes.

    >>> column_list(['a, "b,c"', "d"])
    ['a', 'b,c', 'd']
    """
    rows = csv.reader((" ".join(value.splitlines()) for value in values), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


@contextmanager
def reporting() -> Iterator["Progress"]:
    """Yield a callback that draws a bar on a terminal, and turn the failures of a fit into messages."""
    import polars  # noqa: F401

    from censorctl.estimators import DivergenceError

    # Importing polars makes a read carry on after Ctrl-C, which would leave the command waiting on a pipe.
    if os.name == "posix":
        signal.siginterrupt(signal.SIGINT, True)

    bar: Any = None

    def show(done: int, total: int | None, unit: str) -> None:
        nonlocal bar
        from tqdm import tqdm

        if bar is None or done < bar.n or (unit, total) != (bar.unit, bar.total):
            bars.close()  # Each pass over the rows has a bar of its own.
            bar = bars.enter_context(tqdm(total=total, unit=unit, unit_scale=True, leave=False))
        bar.update(done - bar.n)

    try:
        with ExitStack() as bars:
            yield show if sys.stderr.isatty() else lambda *_: None
    except DivergenceError as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise InputError(
            "this needs more memory than there is. Use fewer features or smaller parameters."
        ) from None


def remark(notices: Iterable[str], warnings: Iterable[str]) -> None:
    for label, messages in (("Note", notices), ("Warning", warnings)):
        for message in messages:
            click.echo(f"{label}: {message}", err=True)
