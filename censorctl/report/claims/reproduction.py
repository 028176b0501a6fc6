"""Before and after the runs of `reproduce`: which experiments to run, and the report on how they went."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from censorctl.experiment.config.shipped import find_config
from censorctl.experiment.errors import InputError, MissingDataError
from censorctl.experiment.execute.runner import Finished
from censorctl.experiment.plan.loading import Changes, Experiment, load_experiment
from censorctl.experiment.store import folder as store
from censorctl.report.claims.manifest import read_manifest
from censorctl.report.claims.record import Attempt, Record, read_record
from censorctl.report.claims.verdicts import CheckedPanel
from censorctl.support.files import folder_lock
from censorctl.support.messages import suggestion

# The fewest runs that decide a claim, for a figure that --quick would leave out but --only asks for.
_QUICK_RUNS = 3


class Reproduction:
    """Loads and checks every config when it is made, so that a bad one stops the command before any work."""

    def __init__(
        self, path: Path, changes: Changes, *, quick: bool, strict: bool, only: Sequence[str]
    ) -> None:
        manifest = read_manifest(path)
        configs = [panel.config for panel in manifest.panels]
        for name in only:
            if name not in configs:
                raise InputError(f"--only {name}: no such figure. {suggestion(name, configs)}")
        self._loaded: dict[str, Experiment] = {}
        attempts = {}
        for panel in manifest.panels:
            if only and panel.config not in only:
                attempts[panel.config] = Attempt(status="omitted", reason="left out by --only")
            elif quick and not panel.quick and not only:
                attempts[panel.config] = Attempt(status="omitted", reason="left out by --quick")
            else:
                runs = changes.runs or ((panel.quick or _QUICK_RUNS) if quick else None)
                try:
                    config = find_config(panel.config, path.parent)
                    self._loaded[panel.config] = load_experiment(
                        config, dataclasses.replace(changes, runs=runs)
                    )
                except MissingDataError as error:
                    attempts[panel.config] = Attempt(status="skipped", reason=str(error))
        given = [("runs", changes.runs), ("seed", changes.seed), *(("set", one) for one in changes.settings)]
        options = [f"--{name} {value}" for name, value in given if value is not None]
        self._record = Record(
            quick=quick, strict=strict, changes=options, attempts=attempts, manifest=manifest
        )

    @property
    def experiments(self) -> list[Experiment]:
        return list(self._loaded.values())

    def skipped(self) -> list[str]:
        """Return a line for each reason why figures lack their data."""
        configs: dict[str, list[str]] = {}
        for config, attempt in self._record.attempts.items():
            if attempt.status == "skipped":
                configs.setdefault(attempt.reason, []).append(config)
        return [f"{', '.join(names)}: {reason}" for reason, names in configs.items()]

    def destination(self, out: Path, *, replace: bool) -> tuple[Path, str | None]:
        """Return the folder for the results and the report, and what to tell the user about a report there."""
        out = out / (self._record.manifest.folder or "")
        if (earlier := _earlier_record(out)) is None:
            return out, None
        if self._record.quick and not replace and self._has_more_runs(earlier, out):
            return out / "quick", (
                f"{out} holds a fuller report, so this one goes to {out / 'quick'}; --replace overrules that"
            )
        if self._is_of_these_claims(earlier):
            return out, None
        return out, (
            f"this replaces the report {earlier.manifest.title!r} in {out}, whose results stay; "
            "to have both, give a claims file the key 'folder'"
        )

    def _is_of_these_claims(self, record: Record) -> bool:
        return record.manifest.title == self._record.manifest.title

    def _has_more_runs(self, earlier: Record, out: Path) -> bool:
        """Whether a quick report would lose something that this earlier one shows."""
        if not self._is_of_these_claims(earlier):
            return not earlier.quick
        for config, experiment in self._loaded.items():
            attempt = earlier.attempts.get(config)
            result = store.stored_result(out / attempt.name) if attempt and attempt.name else None
            if result is not None and result.runs > experiment.config.runs:
                return True
        return False

    def report(self, ended: Sequence[Finished], out: Path) -> tuple[list[CheckedPanel], list[Path]]:
        """Judge the claims on the results as they are stored, and write the report."""
        from censorctl.report.claims.page import Shown, write_report

        attempts = dict(self._record.attempts)
        for (config, experiment), finished in zip(self._loaded.items(), ended, strict=True):
            if finished.failure:
                attempts[config] = Attempt(status="failed", reason=finished.failure)
            else:
                attempts[config] = Attempt(status="done", name=finished.name, key=experiment.key)
        out.mkdir(parents=True, exist_ok=True)
        with folder_lock(out):
            record = self._record.model_copy(update={"attempts": attempts | self._kept_attempts(out)})
            record.write(out)
            names = (attempt.name for attempt in record.attempts.values() if attempt.status == "done")
            return write_report(out, record, {name: Shown.stored(out / name) for name in names})

    def _kept_attempts(self, out: Path) -> dict[str, Attempt]:
        """Return what the folder's report says of the figures that this command left out, where that still stands."""
        earlier = _earlier_record(out)
        if earlier is None or not self._is_of_these_claims(earlier):
            return {}
        kept = {}
        for config, attempt in earlier.attempts.items():
            now = self._record.attempts.get(config)
            if now is None or now.status != "omitted":
                continue
            result = store.stored_result(out / attempt.name) if attempt.status == "done" else None
            if attempt.status == "failed" or (result is not None and result.meta.get("key") == attempt.key):
                kept[config] = attempt.model_copy(update={"earlier": earlier.conditions(config)})
        return kept


def _earlier_record(out: Path) -> Record | None:
    # A damaged record is mended by writing a new one, so it must not stop that.
    with contextlib.suppress(InputError):
        return read_record(out)
    return None
