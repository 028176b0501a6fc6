"""Read a column's cells as dates and times, for expressions."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from censorctl.reader.base import OpenTable
from censorctl.reader.cells import PADDING, missing_markers, quoted

_ISO = r"^(\d{4}[-/]\d\d[-/]\d\d)(?:[ T](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(?:Z|UTC|[-+]\d\d:?\d{0,2})?)?$"


def read_dates(table: OpenTable, column: int, cells: pl.Series, lines: NDArray[np.int64]) -> pl.Series:
    """Return local times, without their zone. Text must start with the year, since 01/02/2024 has two readings."""
    if cells.dtype == pl.Datetime:
        return cells.dt.replace_time_zone(None).dt.cast_time_unit("us")
    if cells.dtype == pl.Date:
        return cells.cast(pl.Datetime("us"))
    text = cells.cast(pl.String).str.strip_chars(PADDING)
    day, minute, second = text.str.extract_groups(_ISO).struct.unnest()
    whole = day.str.replace_all("/", "-") + " " + minute.fill_null("00:00") + second.fill_null(":00")
    dates = whole.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    is_missing = text.str.to_lowercase().is_in(list(missing_markers(table.options, among_numbers=True)))
    for row in (dates.is_null() & ~is_missing).arg_true().head(1):
        name = f'"{table.names[column]}"'
        raise table.error(
            int(lines[row]),
            column,
            f"{quoted(text[row])} is not a date such as 2024-12-31. In the expression, name its format, as in "
            f"strptime({name}, '%d/%m/%Y'), or take it as text with {name}::text.",
        )
    return dates
