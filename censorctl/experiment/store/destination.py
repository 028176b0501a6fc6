"""Which folder a result goes to, so that it overwrites no result with more runs, nor another sweep."""

from pathlib import Path
from typing import NamedTuple

from censorctl.experiment.plan.fingerprint import digest
from censorctl.experiment.plan.grid import name_suffix
from censorctl.experiment.plan.loading import Experiment
from censorctl.experiment.store.folder import stored_result
from censorctl.experiment.store.result import Result
from censorctl.experiment.store.settings import differences

# A name has at most 200 bytes and a file system allows 255, of which a run count may take 12.
_SUFFIX_BYTES = 40


class Destination(NamedTuple):
    """A folder, and notices on why it is not the usual one or on what it held."""

    folder: Path
    notices: list[str]


def destination(experiment: Experiment, out: Path, *, replace: bool) -> Destination:
    """Choose `out/name`, or a folder beside it if that holds another sweep or more runs, unless told to `replace`."""
    config, settings = experiment.config, experiment.sweep_settings
    folder, notices = out / config.name, []
    stored = stored_result(folder)

    def use_sibling(reason: str, suffix: str) -> tuple[Path, Result | None]:
        beside = folder.with_name(folder.name + suffix)
        notices.append(
            f"{folder} holds {reason} and stays; writing {beside} (--replace overwrites it instead)"
        )
        return beside, stored_result(beside)

    if stored and not replace and settings is not None:
        other_settings = differences(stored.config, config)
        if other_settings and stored.meta.get("set") != sorted(settings):
            folder, stored = use_sibling(f"a sweep with {other_settings}", _settings_suffix(settings))
    if stored and not replace and stored.runs > config.runs:
        folder, stored = use_sibling(f"{stored.runs:,} runs", f"_runs={config.runs}")
    if stored and (changed := differences(stored.config, config) or "other settings" * stored.edited):
        notices.append(f"this replaces the result in {folder}, which had {changed}")
    return Destination(folder, notices)


def _settings_suffix(settings: tuple[str, ...]) -> str:
    suffix = name_suffix(sorted(settings)) or "_no_set"
    return suffix if len(suffix.encode()) <= _SUFFIX_BYTES else f"_{digest(sorted(settings))[:8]}"
