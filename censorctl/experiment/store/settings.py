"""The settings of a stored result: their checksum, their labels, and how they differ from another config's."""

from collections.abc import Iterator, Sequence
from typing import Any

from censorctl.experiment.config.document import Key, key_text
from censorctl.experiment.config.schema import Algorithm, Config, Overlay
from censorctl.experiment.plan.fingerprint import digest
from censorctl.support.messages import brief

_NOT_SETTINGS = {"name", "title", "runs", "plot", "module_folder"}
# The checksum has these keys of version 0.1.0 even at their defaults, and any later key only if it is set. So a
# new key leaves the checksums of stored results valid.
_FIRST_KEYS = {
    "": "seed data algorithms sweep curve metric overlays",
    "data": "generator rows features dof covariance sigma intercept noise outliers drift idle path target columns "
    "exclude categorical na not_na delimiter decimal encoding header skip_lines sheet shuffle",
    "covariance": "scale rho",
    "noise": "skew x_dependence",
    "drift": "walk changes",
    "idle": "active",
    "algorithms": "label match_keep max_rows refit",
    "overlays": "label of",
    "curve": "x start stop points spacing also",
}
_DIFFERENCES_SHOWN = 3


def settings_digest(config: Config) -> str:
    """Hash the settings that one run's numbers depend on: not the run count, the name or the plot."""
    return digest(_settings(config))


def _settings(config: Config) -> Any:
    def trimmed(whole: Any, given: Any, section: str) -> Any:
        if isinstance(whole, list) and isinstance(given, list):
            return [trimmed(*pair, section) for pair in zip(whole, given, strict=True)]
        if not (isinstance(whole, dict) and isinstance(given, dict)):
            return whole
        kept = {*given, *_FIRST_KEYS.get(section, "").split()}
        return {key: trimmed(value, given.get(key), key) for key, value in whole.items() if key in kept}

    dumps = (config.model_dump(exclude=_NOT_SETTINGS, exclude_defaults=omit) for omit in (False, True))
    return trimmed(next(dumps), next(dumps), "")


def new_labels(config: Config, stored: Sequence[str], checksum: str) -> list[str] | None:
    """Return the labels that a result's config.yaml gives its series; None if more than labels was edited.

    The stored labels are put back to find that out, so that a label never moves to another series' numbers.
    """
    entries: list[Algorithm | Overlay] = [*config.algorithms, *config.overlays]
    if len(entries) > len(stored):
        return None
    if settings_digest(config) == checksum:
        return list(stored)
    stored, second_curves = stored[: len(entries)], list(stored[len(entries) :])
    # A series whose name is swept is called after its position.
    unlabelled = [old if old == f"algorithms[{i}]" else entries[i].name for i, old in enumerate(stored)]
    labels = [entry.label or default for entry, default in zip(entries, unlabelled, strict=True)]
    old_label = dict(zip(labels, stored, strict=True))
    tree = config.model_dump()
    for entry, label, old, default in zip(
        tree["algorithms"] + tree["overlays"], labels, stored, unlabelled, strict=True
    ):
        if label != old:
            entry["label"] = None if old == default else old
        for key in entry.keys() & {"match_keep", "of"}:
            if entry[key] not in stored:
                entry[key] = old_label.get(entry[key], entry[key])
    return labels + second_curves if settings_digest(Config.model_validate(tree)) == checksum else None


def differences(old: Config, new: Config) -> str:
    """Say which settings differ, labels aside; empty if none does."""
    before, after = (dict(_leaves(_settings(config), ())) for config in (old, new))
    found = []
    if [one.name for one in old.algorithms] != [one.name for one in new.algorithms]:
        found.append("other algorithms")
    for key in before | after:
        told = key[0] == "algorithms" and found[:1] == ["other algorithms"]
        if before.get(key) != after.get(key) and key[-1] != "label" and not told:
            found.append(
                f"{key_text(key)} = {brief(before[key])}" if key in before else f"no {key_text(key)}"
            )
    return ", ".join(found[:_DIFFERENCES_SHOWN]) + ", ..." * (len(found) > _DIFFERENCES_SHOWN)


def _leaves(tree: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(tree, dict) or (isinstance(tree, list) and all(isinstance(item, dict) for item in tree)):
        for part, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _leaves(value, (*key, part))
    elif tree is not None:
        yield key, tree
