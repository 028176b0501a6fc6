"""Putting the sweep of the `sweep` command in the place of a config's own."""

import re
from typing import Any, NamedTuple

from censorctl.experiment.config.document import Document
from censorctl.experiment.config.schema import LEVELS, read_sweep
from censorctl.experiment.errors import InputError
from censorctl.experiment.plan.overrides import (
    Methods,
    assign,
    entries,
    one_level,
    split_setting,
    stop_tuning,
    targets,
    varied_as,
    varied_keys,
)


class Sweep(NamedTuple):
    """A key, its values as typed, and the option that gave them."""

    key: str
    values: str
    option: str


def replace_sweep(document: Document, sweep: Sweep, flags: dict[str, str], methods: Methods) -> list[str]:
    """Change the document, and return a notice if the key that it swept before is now held at one value.

    `flags` are the settings that the command line has already applied.
    """
    tree, place, notices = document.tree, f"{document.source}, {sweep.option}", []
    keys = targets(document, sweep.key, methods, place)
    flagged = {
        flag: targets(document, split_setting(text, flag)[0], methods, flag) for flag, text in flags.items()
    }
    for flag, own in flagged.items():
        if set(map(one_level, own)) <= set(map(one_level, keys)) or (
            own[0][0] == "curve" and tree.get("curve")
        ):
            raise InputError(
                f"{document.source}, {flag}: has no effect, since {sweep.option} replaces it; keep one"
            )
    if in_grid := varied_as(document, "grid", sweep.key, methods):
        del tree["grid"][in_grid]
    for key in keys:
        stop_tuning(document, key)
    same = varied_as(document, "sweep", sweep.key, methods)
    for old, values in () if same else _own_sweep(document).items():
        middle = values[(len(values) - 1) // 2]
        for key in varied_keys(document, ("sweep", old), methods):
            assign(document, key, middle, document.place(("sweep", old)))
        if len(values) > 1:
            notices.append(f"{old} is held at {middle}; choose another value with --set {old}=VALUE")
    if sweep.key in LEVELS and not same:
        _drop_levels(document)
    assign(document, ("sweep", sweep.key), sweep.values, place)
    # The file's curve, title and x axis described another experiment.
    chosen = {key for own in flagged.values() for key in own}
    tree.pop("curve", None)
    if ("title",) not in chosen:
        tree["title"] = f"{tree['name']}: sweep of {sweep.key}"
    if ("name",) not in chosen:
        tree["name"] = f"{tree['name']}_sweep_" + re.sub(r"[^\w-]+", "_", sweep.key).strip("_")
    for name in ("x_label", "x_scale", "x_limits", "legend") if isinstance(tree.get("plot"), dict) else ():
        if not any(key[:2] in (("plot",), ("plot", name)) for key in chosen):
            tree["plot"].pop(name, None)
    return notices


def supply_swept_data_key(document: Document) -> None:
    """Let a config leave out a required key of `data` that it sweeps."""
    data: Any = document.tree.get("data")
    for key, values in _own_sweep(document).items() if isinstance(data, dict) else ():
        name = key.removeprefix("data.")
        if name in ("rows", "features", "dof", "path", "target") and name not in data:
            assign(document, ("data", name), values[0], document.place(("sweep", key)))


def _own_sweep(document: Document) -> dict[str, list[Any]]:
    written = document.tree.get("sweep")
    with document.at(("sweep",)):
        return read_sweep(written) or {} if isinstance(written, dict) else {}


def _drop_levels(document: Document) -> None:
    """Remove the algorithms' own levels. Series that differed in nothing else become one, with no label."""
    merged: list[dict[str, Any]] = []
    renamed: dict[str, dict[str, Any]] = {}
    places = dict(document.places)
    for index, entry in enumerate(entries(document)):
        bare = {key: value for key, value in entry.items() if key not in (*LEVELS, "label")}
        had_level = any(level in entry for level in LEVELS)
        same = next((one for one in merged if had_level and one | {"label": 0} == bare | {"label": 0}), None)
        if same is None:
            own = {key[2:]: place for key, place in places.items() if key[:2] == ("algorithms", index)}
            document.places |= {("algorithms", len(merged), *key): place for key, place in own.items()}
            merged.append(same := bare | {key: entry[key] for key in ("label",) if key in entry})
        elif sum(one.get("name") == entry.get("name") for one in merged) == 1:
            same.pop("label", None)
        renamed[str(entry.get("label") or entry.get("name"))] = same
    document.tree["algorithms"] = merged
    overlays = document.tree.get("overlays")
    for entry in (*merged, *(overlays if isinstance(overlays, list) else [overlays])):
        for key in ("match_keep", "of"):
            if isinstance(entry, dict) and key in entry and (named := renamed.get(str(entry[key]))):
                entry[key] = named.get("label") or named.get("name")
