"""Open further tables for a stored model, and find the model's columns in them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, RowReader, SideColumn, TableFile, read_chosen
from censorctl.reader.source import Progress
from censorctl.tabular.model.stored import Model


def open_for_model(
    files: Sequence[TableFile],
    options: ReadOptions,
    model: Model,
    progress: Progress | None = None,
    *,
    responses: Sequence[str] = (),
    side: Sequence[SideColumn] = (),
    limits: bool | None = False,
    copy: Sequence[str] = (),
) -> AbstractContextManager[RowReader]:
    """Read the model's features as its own table was read. Without `responses`, every row is kept."""
    choice = ColumnChoice(
        model.schema.features,
        tuple(responses),
        model.columns,
        tuple(side),
        limits if len(responses) == 1 else False,
        model.reading,
        copy=tuple(copy),
        absent=model.settings.responses,
    )
    return read_chosen(files, with_models_markers(options, model), choice, progress)


def with_models_markers(options: ReadOptions, model: Model) -> ReadOptions:
    """Return options under which the model's missing values are missing too."""
    return replace(
        options,
        na=tuple(dict.fromkeys(model.na + options.na)),
        not_na=tuple(dict.fromkeys(model.not_na + options.not_na)),
    )
