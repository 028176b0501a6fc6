"""Finished runs, one file each, in which every series has its own key.

Whoever computes a series under a key gets the same numbers, so commands can share a folder without a lock. At
worst one of them drops a series that another just added, which is then computed again.
"""

import contextlib
import io
import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from censorctl.data.source import Array
from censorctl.experiment.store.provenance import Machine
from censorctl.support.files import write_atomically

# So that going back after a trial of another setting costs nothing, this many versions of an experiment's data
# are kept, and in each this many series that the config no longer has.
_VERSIONS, _OLD_SERIES = 4, 64


class SeriesRun(NamedTuple):
    """One run of one series: its numbers by kind and x, its warnings by kind, and what computed them."""

    key: str
    numbers: Array
    notices: dict[str, str]
    machine: Machine


class RunCache:
    """The runs in a result's `folder` that share a key. `shape` is that of one series' numbers."""

    def __init__(self, folder: Path, shared_key: str, shape: tuple[int, ...]) -> None:
        self.folder, self.shape = folder / ".runs" / shared_key, shape

    def read(self, run: int) -> list[SeriesRun]:
        """Return the series stored for a run, newest first; none if the file is absent or damaged."""
        try:
            with np.load(io.BytesIO((self.folder / f"{run}.npz").read_bytes()), allow_pickle=False) as stored:
                numbers, about = stored["numbers"], json.loads(stored["about"].tobytes())
            if numbers.shape[1:] != self.shape or about["run"] != run:
                return []
            return [
                SeriesRun(key, values, notices, Machine(*machine))
                for values, (key, notices, machine) in zip(numbers, about["series"], strict=True)
            ]
        except Exception:  # A damaged archive raises errors of many kinds.
            return []

    def write(self, run: int, series: list[SeriesRun]) -> None:
        """Store these series of a run, ahead of the others that its file holds."""
        current = {(one.key, one.machine) for one in series}
        series = (
            series + [one for one in self.read(run) if (one.key, one.machine) not in current][:_OLD_SERIES]
        )
        about = json.dumps({"run": run, "series": [(one.key, one.notices, one.machine) for one in series]})
        buffer = io.BytesIO()
        numbers = np.array([one.numbers for one in series])
        np.savez(buffer, numbers=numbers, about=np.frombuffer(about.encode(), dtype=np.uint8))
        self.folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self.folder / f"{run}.npz", buffer.getvalue())

    def forget_old_versions(self) -> None:
        with contextlib.suppress(OSError):
            os.utime(self.folder)
            newest_first = sorted(self.folder.parent.iterdir(), key=lambda path: -path.stat().st_mtime)
            for stale in newest_first[_VERSIONS:]:
                shutil.rmtree(stale, ignore_errors=True)
