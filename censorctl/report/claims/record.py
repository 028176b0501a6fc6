"""What `reproduce` did, stored beside its results so that the page can be rebuilt from files alone."""

import json
from pathlib import Path
from typing import Literal

from pydantic import Field

from censorctl.experiment.config.validation import StrictSection
from censorctl.experiment.errors import InputError
from censorctl.report.claims.manifest import Manifest
from censorctl.support.files import write_atomically

RECORD_FILE = "reproduce.json"
# Format 2 added keys, so a record of format 1 is read as it is.
_FORMAT_VERSION = 2


class Conditions(StrictSection):
    """How a command departed from the claims file. `changes` lists the options that altered the configs."""

    quick: bool = False
    strict: bool = False
    changes: list[str] = Field(default_factory=list)


class Attempt(StrictSection):
    """How one figure went. "omitted" was asked for; "skipped" lacked its data. `key` identifies the runs."""

    status: Literal["done", "omitted", "skipped", "failed"]
    name: str = ""
    key: str = ""
    reason: str = ""
    earlier: Conditions | None = None
    """Set if the last command left the figure out, and this is kept from an earlier one."""


class Record(Conditions):
    """The last command, with an attempt for each config of its claims file."""

    format_version: int = _FORMAT_VERSION
    attempts: dict[str, Attempt]
    manifest: Manifest

    def conditions(self, config: str) -> Conditions:
        """Return how the figure of this config was made."""
        return self.attempts[config].earlier or Conditions(
            quick=self.quick, strict=self.strict, changes=self.changes
        )

    def write(self, out: Path) -> None:
        write_atomically(out / RECORD_FILE, self.model_dump_json(indent=1).encode())


def read_record(out: Path) -> Record | None:
    """Return the record in a results folder; None if `reproduce` never finished there."""
    path = out / RECORD_FILE
    if not path.exists():
        return None
    try:
        tree = json.loads(path.read_bytes())
        record = None if tree["format_version"] > _FORMAT_VERSION else Record.model_validate(tree)
        if record and any(panel.config not in record.attempts for panel in record.manifest.panels):
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: damaged; run `censorctl reproduce` again to have the verdicts back"
        ) from None
    if record is None:
        raise InputError(f"{path}: written in the newer format {tree['format_version']}; upgrade censorctl")
    return record
