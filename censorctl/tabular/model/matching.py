"""The columns to read from a further table for a stored model."""

from collections.abc import Sequence
from dataclasses import replace

from censorctl.reader.options import ReadOptions
from censorctl.reader.reading import ColumnChoice, SideColumn
from censorctl.tabular.model.stored import Model
from censorctl.tabular.rows.blocks import side_columns


def choice_to_predict(
    model: Model, side: Sequence[SideColumn] = (), copy: Sequence[str] = ()
) -> ColumnChoice:
    """Return the model's features, to be read as its own table was read. Every row is kept."""
    features, absent = model.schema.features, model.settings.responses
    return ColumnChoice(
        features, (), model.columns, tuple(side), False, model.reading, copy=tuple(copy), absent=absent
    )


def choice_to_resume(model: Model) -> ColumnChoice:
    """Return all the columns that the model was fitted to."""
    settings = model.settings
    side, limits = tuple(side_columns(settings).values()), settings.intervals and len(settings.responses) == 1
    return ColumnChoice(model.schema.features, settings.responses, model.columns, side, limits, model.reading)


def with_models_markers(options: ReadOptions, model: Model) -> ReadOptions:
    """Return options under which the model's missing values are missing too."""
    return replace(
        options,
        na=tuple(dict.fromkeys(model.na + options.na)),
        not_na=tuple(dict.fromkeys(model.not_na + options.not_na)),
    )
