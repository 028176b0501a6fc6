"""`censorctl.reduce`."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from censorctl.api._keywords import check_reading, options_as_keywords, warn
from censorctl.reduction.reducing import ReduceRequest, reduce_table


def reduce(
    table: Any,
    columns: str | int | Iterable[str | int] | None = None,
    *,
    exclude: str | int | Iterable[str | int] = (),
    categorical: str | int | Iterable[str | int] = (),
    copy: str | int | Iterable[str | int] = (),
    rows: int | None = None,
    target: str | int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **reading: Any,
) -> pl.DataFrame:
    """Return a few rows of a table, with weights that give them the second moments of all its rows.

    The frame has the chosen columns, those to `copy`, and `row_weight`. The arguments are the options of
    `censorctl reduce`. `table` and `reading`, which includes `derive` and `where`, are as for `censorctl.fit`.

    >>> small = reduce(pl.DataFrame({"x": [n % 7 for n in range(7000)]}))
    >>> len(small) < 20, round(small["row_weight"].sum(), 6), round(small["x"].dot(small["row_weight"]), 6)
    (True, 7000.0, 21000.0)
    """
    check_reading(reading)
    given = {
        "columns": columns,
        "exclude": exclude,
        "categorical": categorical,
        "copy": copy,
        "target": target,
    }
    given |= {"rows": rows, "seed": seed, "jobs": jobs, "scheduler": scheduler}
    with options_as_keywords():
        reduction = reduce_table(ReduceRequest.of(table, given | reading), lambda *_: None)
    dropped = f"Left out {reduction.rows_skipped:,} rows with a missing value."
    warn(reduction.warnings + [dropped] * bool(reduction.rows_skipped))
    return reduction.table
