"""A pandas or polars data frame as a table. Neither pandas nor pyarrow is imported."""

from typing import Any

import numpy as np
import polars as pl

from censorctl.reader.cells import exact_text
from censorctl.reader.formats.typed import TypedTable, series_of
from censorctl.reader.options import TableError


class FrameTable(TypedTable):
    """Rows count from 1, in the frame's order. The index of a pandas frame is no column."""

    _format = "data frame"

    def _open(self) -> None:
        self._frame = frame = self._origin
        if not isinstance(frame, pl.DataFrame) and not (hasattr(frame, "iloc") and frame.ndim == 2):
            raise TableError(
                f"expected a path, or a pandas or polars DataFrame, not a {type(frame).__name__}."
            )
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
        self.set_header([str(name) for name in names])
        self._height = len(self._frame)
        self._types = [series.dtype for series in self._slice(0, 1, list(range(self.width)))]
        self.declared_text = {
            i for i, kind in enumerate(frame.dtypes) if str(kind).lower().startswith(("categor", "enum"))
        }

    def _slice(self, start: int, rows: int, columns: list[int]) -> list[pl.Series]:
        if isinstance(self._frame, pl.DataFrame):
            return [self._frame.to_series(i).slice(start, rows) for i in columns]
        part = self._frame.iloc[start : start + rows]
        return [self._from_pandas(part.iloc[:, i]) for i in columns]

    def _from_pandas(self, column: Any) -> pl.Series:
        kind = column.dtype
        if isinstance(kind, np.dtype) and kind.kind in "biufM":
            return series_of(column.to_numpy())
        gaps = column.isna().to_numpy()
        if kind.kind in "iuf":  # A type that can hold pandas.NA.
            plain = column.to_numpy(dtype=getattr(kind, "numpy_dtype", np.float64), na_value=0)
            return series_of(plain).scatter(np.flatnonzero(gaps), None)
        cells = zip(column.tolist(), gaps.tolist(), strict=True)
        return pl.Series(
            [None if gap else exact_text(cell, self.options) for cell, gap in cells], dtype=pl.String
        )
