"""What a fit reports: the object that --json prints."""

import math
from typing import Any

from censorctl.reader.cells import listed, name_key, quoted
from censorctl.support.options import Message, Option
from censorctl.tabular.inference import infer
from censorctl.tabular.model.stored import Model
from censorctl.tabular.routes.job import Estimate
from censorctl.tabular.settings import ROW_WEIGHT

_COLLINEAR_EXPLAINED = 10  # Further collinear columns share one warning.


def summarise(
    model: Model, estimate: Estimate, observations: float, notices: list[str], warnings: list[str]
) -> dict[str, Any]:
    """Name the estimate's parts, and add what should be said about it."""
    schema, names, warnings = model.schema, model.schema.names, list(warnings)
    constant, collinear = _dependent_columns(model, estimate, warnings)
    if model.sigma is None:
        warnings.append("There are no more rows than coefficients, so sigma and standard errors are unknown.")
    precision = infer(model)
    errors = precision["standard_errors"] or {}
    if lost := [
        name for j, name in enumerate(errors) if errors[name] is None and j not in estimate.dependent
    ]:
        warnings.append(f"The rows do not determine the standard error of {listed(lost)}.")
    effects = None
    if estimate.effects is not None:
        effects = dict(list(zip(names, (estimate.effects + 0.0).tolist(), strict=True))[schema.intercept :])
    r_squared = estimate.r_squared
    return {
        "target": " to ".join(model.settings.responses),
        "weights": model.settings.weights,
        "weight_kind": model.settings.weights and (model.settings.weight_kind or "precision"),
        "algorithm": model.settings.algorithm,
        "method": estimate.method,
        "coefficients": dict(zip(names, (model.coef + 0.0).tolist(), strict=True)),
        **precision,
        "marginal_effects": effects,
        "sigma": model.sigma,
        "r_squared": r_squared if r_squared is not None and math.isfinite(r_squared) else None,
        "r_squared_centred": schema.intercept,
        **estimate.details,
        "observations": observations,
        "rows_read": model.rows_read,
        "rows_skipped": model.rows_skipped,
        "rows_kept": model.rows_kept,
        "constant": constant,
        "collinear": collinear,
        "notices": notices,
        "warnings": warnings,
    }


def with_covariance(fields: dict[str, Any], model: Model) -> dict[str, Any]:
    """Add the covariance matrix as lists, which for a wide model are too large to make unless they are wanted."""
    if (matrix := model.covariance()) is None:
        return fields | {"covariance": None}
    return fields | {
        "covariance": [[v if math.isfinite(v) else None for v in row] for row in matrix.tolist()]
    }


def warnings_of_reduced_table(model: Model, columns: list[str]) -> list[str]:
    """Say if a table from `reduce` was fitted in a way that does not give the whole table's result."""
    settings = model.settings
    if ROW_WEIGHT not in map(name_key, columns):
        return []
    if ROW_WEIGHT in (name_key(feature.name) for feature in model.schema.features):
        fault = "is taken for a feature"
    elif name_key(settings.weights or "") != ROW_WEIGHT:
        fault = "is ignored"
    elif settings.weight_kind != "frequency":
        fault = f"is used as {settings.weight_kind or 'precision'} weights, which gives other standard errors"
    elif (
        settings.robust
        or settings.intervals
        or settings.refine
        or model.reading.derive
        or model.reading.where
    ):
        return [
            f"If {ROW_WEIGHT!r} is from `censorctl reduce`, this fit only approximates the whole table's. "
            "Its rows are exact for least squares with classical errors, on all of them and among their own columns."
        ]
    else:
        return []
    advice = Option("weights", ROW_WEIGHT), " and ", Option("weight_kind", "frequency")
    return [
        Message(f"The column {ROW_WEIGHT!r} {fault}. If it is from `censorctl reduce`, give ", *advice, ".")
    ]


def _dependent_columns(model: Model, estimate: Estimate, warnings: list[str]) -> tuple[list[str], list[str]]:
    """Return the names of the constant and of the collinear columns, and warn of them."""
    schema, names = model.schema, model.schema.names
    constant, collinear = [], []
    for j, explained_by in estimate.dependent.items():
        if others := [names[k] for k in explained_by if k or not schema.intercept]:
            collinear.append(names[j])
            if len(collinear) <= _COLLINEAR_EXPLAINED:
                warnings.append(
                    f"{quoted(names[j])} is collinear with {listed(others, 5)}, so it gets coefficient 0."
                )
        else:
            constant.append(names[j])
    if len(collinear) > _COLLINEAR_EXPLAINED:
        warnings.append(f"Also collinear: {listed(collinear[_COLLINEAR_EXPLAINED:])}.")
    constant += [f.name for f in schema.features if len(f.categories or ()) == 1 and schema.intercept]
    if constant:
        warnings.append(f"Constant, and so without effect on the fit: {listed(constant)}.")
    return constant, collinear
