"""What may continue a stored model, and where that differs from one run over all the rows."""

from dataclasses import replace

from censorctl.estimators import make_estimator
from censorctl.reader.cells import listed, name_key
from censorctl.reader.schema import Schema
from censorctl.support.options import Message, Option
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.matching import choice_to_resume
from censorctl.tabular.model.stored import Model, State
from censorctl.tabular.request import Request
from censorctl.tabular.rows.centring import CENTRING_ROWS
from censorctl.tabular.rows.fingerprints import FileStart
from censorctl.tabular.settings import Settings, usable_parameters

_NEEDS_EARLIER_ROWS = Message(
    " needs the earlier rows too, which ", Option("resume"), " does not have. Fit both files together"
)


def resumed_settings(request: Request, model: Model, notices: list[str]) -> Settings:
    """Return the settings to go on with. Refuse a model that cannot go on, and options that contradict it."""
    path, given, stored = request.resume, request.settings, model.settings
    features, exclude, categorical = request.features, request.exclude, request.categorical
    if not model.state:
        raise FitError(
            f"{path} cannot be resumed: {stored.algorithm} needs all rows at once. Fit both files together, without ",
            *(Option("resume"), "."),
        )
    settings = replace(stored, se=given.se, cluster=None) if given.se == "classical" else stored
    if given.robust:
        raise FitError(_robust_option(given), _NEEDS_EARLIER_ROWS, ".")
    if settings.robust:
        way_out = Message(", or give ", Option("se", "classical"), " to go on without it.")
        advice = "." if settings.weight_kind == "sampling" else way_out
        raise FitError(
            f"{path} was fitted with ", _robust_option(settings), ". That", _NEEDS_EARLIER_ROWS, advice
        )
    settings.check_errors()

    # A number is a column's position in the table that was fitted. From the right, unused unnamed ones do not count.
    needed = choice_to_resume(model).names
    named = [i for i, name in enumerate(model.columns, 1) if name != f"column{i}" or name in needed]
    numbered = {str(-i): name for i, name in enumerate(reversed(model.columns[: max(named, default=0)]), 1)}
    numbered |= {str(i): name for i, name in enumerate(model.columns, 1)}

    def keys(names: list[str] | tuple[str, ...]) -> list[str]:
        return [name_key(name if name in model.columns else numbered.get(name, name)) for name in names]

    def differs(name: str | None, stored_name: str | None) -> bool:
        return name is not None and (stored_name is None or keys([name]) != keys([stored_name]))

    used = set(keys([feature.name for feature in model.schema.features]))
    texts = set(keys([feature.name for feature in model.schema.features if feature.categories is not None]))
    params = make_estimator(stored.algorithm, **stored.params).get_params() | stored.params
    flags = [{flag.strip().lower() for flag in each.measured} for each in (given, stored)]
    conflicts = {
        "target" if len(given.responses) == 1 else "lower": given.responses
        and keys(given.responses) != keys(stored.responses),
        "features": features is not None and set(keys(features + categorical)) - set(keys(exclude)) != used,
        "exclude": used.intersection(keys(exclude)),
        "categorical": set(keys(categorical)) - texts,
        "intercept": stored.intercept and not given.intercept,
        "left": given.left not in (None, stored.left),
        "right": given.right not in (None, stored.right),
        "weights": differs(given.weights, stored.weights),
        "weight-kind": given.weight_kind
        not in (None, stored.weights and (stored.weight_kind or "precision")),
        "censored": differs(given.censored, stored.censored) or given.limit_cells > stored.intervals,
        "censored-side": given.censored_side
        not in (None, stored.censored and (stored.censored_side or "left")),
        "measured": flags[0] and (stored.censored is None or not flags[0] >= flags[1]),
        "algorithm": given.algorithm.strip().lower() not in ("", "" if stored.refine else stored.algorithm),
    }
    for name, value in usable_parameters(stored.algorithm, given.params, notices).items():
        conflicts[name] = name not in params or params[name] != value
    for setting, conflict in conflicts.items():
        if conflict:
            raise FitError(
                f"{path} was fitted with a different setting for {setting}. ",
                Option("resume"),
                " takes the settings from the model, so leave that option out.",
            )
    # The new rows may bring a new flag.
    return replace(settings, measured=given.measured or stored.measured)


def _robust_option(settings: Settings) -> Option:
    if settings.cluster is not None:
        return Option("cluster", settings.cluster)
    return Option("se", "hc1") if settings.se == "hc1" else Option("weight_kind", "sampling")


def repeated_files(model: Model, starts: list[FileStart]) -> list[str]:
    """Return a warning if some files start with the same rows as one that the model has read."""
    known = set(model.fingerprints)
    if not (labels := [start.label for start in starts if known.intersection(start.digests)]):
        return []
    return [f"The model has already read the first rows of {listed(labels, 5)}, so they now count twice."]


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
    penalised = settings.method.shrinks and "intercept_column" not in state
    if penalised and settings.spares_intercept:
        notices.append(
            "This model's ridge penalises the intercept too, as earlier releases did. A new fit's does not."
        )
    if (
        (penalised or settings.method.needs_like_sized_columns)
        and shifted
        and model.rows_read - model.rows_skipped < CENTRING_ROWS
    ):
        notices.append(f"{differs}the first had fewer than the {CENTRING_ROWS} rows that set the centring.")
    return state
