"""Stacking frames of copied columns, whose types may differ from file to file."""

from collections.abc import Sequence
from typing import TypeVar

import polars as pl
import polars.selectors as cs

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def stacked(frames: Sequence[Frame]) -> Frame:
    """Concatenate frames. A column of mixed kinds becomes text, where Polars would turn a date into a number."""
    schemas = [frame.collect_schema() for frame in frames]
    mixed = cs.by_name([name for name in schemas[0] if _are_mixed([schema[name] for schema in schemas])])
    as_text = (mixed & cs.temporal()).dt.to_string(), (mixed - cs.temporal()).cast(pl.String)
    return pl.concat([frame.with_columns(as_text) for frame in frames], how="vertical_relaxed")


def _are_mixed(types: list[pl.DataType]) -> bool:
    return len({"number" if kind.is_numeric() else kind.base_type() for kind in types} - {pl.Null}) > 1
