"""What may continue a stored model, and where that differs from one run over all the rows."""

from censorctl.estimators import make_estimator
from censorctl.reader.cells import listed, name_key
from censorctl.reader.schema import Schema
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.stored import Model, State
from censorctl.tabular.request import Request
from censorctl.tabular.rows.centring import CENTRING_ROWS


def check_request(request: Request, model: Model) -> None:
    """Refuse a model that cannot be continued, and options that contradict it."""
    path, given, stored = request.resume, request.settings, model.settings
    features, exclude, categorical = request.features, request.exclude, request.categorical
    if not model.state:
        raise FitError(
            f"{path} cannot be resumed: {stored.algorithm} needs all rows at once. Fit both files together."
        )
    if given.robust:
        raise FitError(
            "robust standard errors need the earlier rows too, which a model does not hold. "
            "Fit both files together."
        )

    def keys(names: list[str] | tuple[str, ...]) -> list[str]:
        # A number is a column's position in the table that was fitted.
        numbered = {
            str(k): name for i, name in enumerate(model.columns) for k in (i + 1, i - len(model.columns))
        }
        return [name_key(name if name in model.columns else numbered.get(name, name)) for name in names]

    def differs(name: str | None, stored_name: str | None) -> bool:
        return name is not None and (stored_name is None or keys([name]) != keys([stored_name]))

    used = set(keys([feature.name for feature in model.schema.features]))
    texts = set(keys([feature.name for feature in model.schema.features if feature.categories is not None]))
    params = make_estimator(stored.algorithm, **stored.params).get_params() | stored.params
    conflicts = {
        "target": given.responses and keys(given.responses) != keys(stored.responses),
        "features": features is not None and set(keys(features + categorical)) - set(keys(exclude)) != used,
        "exclude": used.intersection(keys(exclude)),
        "categorical": set(keys(categorical)) - texts,
        "intercept": stored.intercept and not given.intercept,
        "left limit": given.left not in (None, stored.left),
        "right limit": given.right not in (None, stored.right),
        "weights": differs(given.weights, stored.weights),
        "censored": differs(given.censored, stored.censored) or given.limit_cells > stored.intervals,
        "censored side": given.censored_side not in (None, stored.censored_side or "left"),
        "algorithm": given.algorithm.strip().lower() not in ("", stored.algorithm),
    } | {
        name: params.get(name, value if name in ("sigma", "seed") else None) != value
        for name, value in given.params.items()
    }
    for setting, conflict in conflicts.items():
        if conflict:
            raise FitError(
                f"{path} was fitted with a different setting for {setting}. ",
                Option("resume"),
                " takes the settings from the model, so leave that option out.",
            )


def continued_state(model: Model, schema: Schema, notices: list[str]) -> State:
    """Return the state to go on from, and say if the result will not be that of a single run."""
    settings, state = model.settings, model.state
    differs = "This differs somewhat from one run over both files: "
    if new := [name for name in schema.names if name not in model.schema.names]:
        if settings.route == "refined":
            state = {key: value for key, value in state.items() if not key.startswith("estimator.")}
            notices.append(f"{differs}new categories ({listed(new)}) made the censoring start afresh.")
        elif settings.route != "exact":
            raise FitError(
                f"the new rows bring new categories ({listed(new)}), which a stored {settings.algorithm} "
                "model cannot take. Fit both files together."
            )
    if settings.sigma_estimated:
        notices.append(
            Message(differs, "sigma was estimated from the first alone. ", Option("sigma"), " avoids that.")
        )
    shifted = settings.intercept or settings.rescales
    if settings.depends_on_centring and shifted and model.rows_read - model.rows_skipped < CENTRING_ROWS:
        notices.append(f"{differs}the first had fewer than the {CENTRING_ROWS} rows that set the centring.")
    return state
