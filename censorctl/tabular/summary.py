"""What a fit reports: the object that --json prints."""

import math
from typing import Any

from censorctl.reader.cells import listed, quoted
from censorctl.tabular.inference import infer
from censorctl.tabular.model.stored import Model
from censorctl.tabular.routes.job import Estimate

_COLLINEAR_EXPLAINED = 10  # Further collinear columns share one warning.


def summarise(model: Model, estimate: Estimate, notices: list[str], warnings: list[str]) -> dict[str, Any]:
    """Name the estimate's parts, and add what should be said about it."""
    schema, names, warnings = model.schema, model.schema.names, list(warnings)
    constant, collinear = _dependent_columns(model, estimate, warnings)
    if model.sigma is None:
        warnings.append("There are no more rows than coefficients, so sigma and standard errors are unknown.")
    precision = infer(model, estimate)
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
        "algorithm": model.settings.algorithm,
        "method": estimate.method,
        "coefficients": dict(zip(names, (model.coef + 0.0).tolist(), strict=True)),
        **precision,
        "marginal_effects": effects,
        "sigma": model.sigma,
        "r_squared": r_squared if r_squared is not None and math.isfinite(r_squared) else None,
        **estimate.details,
        "rows_read": model.rows_read,
        "rows_skipped": model.rows_skipped,
        "rows_kept": model.rows_kept,
        "constant": constant,
        "collinear": collinear,
        "notices": notices,
        "warnings": warnings,
    }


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
