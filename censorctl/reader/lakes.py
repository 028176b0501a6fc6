"""Folders in which a log says which files are the table, and old files stay beside the current ones.

The log of Delta Lake is obeyed. Iceberg, Hudi and Paimon keep theirs in Avro, and are refused.
"""

import json
import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from censorctl.reader.cells import listed
from censorctl.reader.options import TableError

_DELTA = "a Delta Lake table"
_MARKERS = {
    "_delta_log": _DELTA,
    ".hoodie": "a Hudi table",
    "metadata/*.metadata.json*": "an Iceberg table",
    "snapshot/snapshot-[0-9]*": "a Paimon table",
}
# What a Delta table may ask of its readers. The first two are checked where they are really in use.
_KNOWN_FEATURES = {"deletionVectors", "columnMapping", "timestampNtz", "typeWidening", "vacuumProtocolCheck"}
_EXPORT = "Export its rows to plain Parquet files."


class LakeTables:
    """Finds the tables that files belong to, looking at each folder once."""

    def __init__(self) -> None:
        self._around = cache(self._find_table)

    def current_files(self, source: str, paths: Sequence[str], notices: list[str]) -> list[str]:
        """Return those of the files in a folder or a pattern that no log has removed or left out."""
        live = {}
        for root, kind in self._tables_with_parquet(paths):
            if kind != _DELTA:
                raise TableError(
                    f"{root} is {kind}, which keeps old files beside the current ones. {_EXPORT}"
                )
            live[root] = _live_files(root)
        roots = {path: table[0] for path in paths if (table := self._table_of(path)) and table[0] in live}
        current = [path for path in paths if path not in roots or os.path.realpath(path) in live[roots[path]]]
        if not current:
            raise TableError(f"{source} holds no file that the log of its Delta Lake table lists.")
        if old := len(paths) - len(current):
            notices.append(
                f"Left out {old:,} of the files in {source}, which the Delta Lake log does not list."
            )
        return current

    def notices_about(self, named: Sequence[str]) -> list[str]:
        """Say so if files that were named one by one, as a shell does for a pattern, belong to such a table."""
        tables = self._tables_with_parquet(named)
        return [f"{root} is {kind}. Its files were read as named, old ones too." for root, kind in tables]

    def _tables_with_parquet(self, paths: Sequence[str]) -> list[tuple[Path, str]]:
        tables = (self._table_of(path) for path in paths if path.endswith(".parquet"))
        return list(dict.fromkeys(filter(None, tables)))

    def _table_of(self, path: str) -> tuple[Path, str] | None:
        """Look above the path, and above the folder that a link leads to."""
        folder = _absolute(path).parent
        return self._around(folder) or self._around(Path(os.path.realpath(folder)))

    def _find_table(self, folder: Path) -> tuple[Path, str] | None:
        for pattern, kind in _MARKERS.items():
            if os.path.isdir(folder / pattern.partition("/")[0]) and any(folder.glob(pattern)):
                return folder, kind
        return None if folder == folder.parent else self._around(folder.parent)


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(path))


def _live_files(root: Path) -> set[str]:
    """Replay a Delta log, and refuse a table whose files do not say all by themselves."""
    added: dict[str, dict[str, Any]] = {}
    latest: dict[str, Any] = {"protocol": {}, "metaData": {}}
    try:
        for actions in _commits(root / "_delta_log"):
            for action in actions:
                added.pop(unquote((action.get("remove") or {}).get("path", "")), None)
                latest |= {key: action[key] for key in latest if action.get(key)}
            added |= {
                unquote(action["add"]["path"]): action["add"] for action in actions if action.get("add")
            }
        mapping = _as_dict(latest["metaData"].get("configuration")).get("delta.columnMapping.mode", "none")
        unknown = set(latest["protocol"].get("readerFeatures") or ()) - _KNOWN_FEATURES
        partitions = latest["metaData"].get("partitionColumns") or ()
    except (OSError, ValueError, KeyError, TypeError, AttributeError, pl.exceptions.PolarsError) as error:
        raise TableError(f"{root} is {_DELTA} whose log cannot be read ({error}). {_EXPORT}") from None
    obstacles = {
        "deletion vectors": any(file.get("deletionVector") for file in added.values()),
        "column mapping": mapping != "none",
        f"the features {listed(sorted(unknown))}": unknown,
        "partitions that are no folders": any(
            f"{key}=" not in unquote(path) for path in added for key in partitions
        ),
        "files that are not in its folder": not all(
            root in _absolute(root / path).parents and (root / path).is_file() for path in added
        ),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise TableError(f"{root} is {_DELTA} with {obstacle}, which censorctl does not read. {_EXPORT}")
    return {os.path.realpath(root / path) for path in added}


def _commits(log: Path) -> Iterator[list[dict[str, Any]]]:
    """Yield the actions of the last checkpoint, if there is one, and then those of each later commit."""
    names = os.listdir(log)
    commits = {int(name[:20]) for name in names if re.fullmatch(r"\d{20}\.json", name)}
    start = max((int(n[:20]) for n in names if re.fullmatch(r"\d{20}\.checkpoint\.parquet", n)), default=-1)
    if start >= 0:
        checkpoint = pl.read_parquet((log / f"{start:020}.checkpoint.parquet").read_bytes())
        yield checkpoint.select("add", "protocol", "metaData").to_dicts()
    for version in range(start + 1, max(commits, default=max(start, 0)) + 1):
        lines = (log / f"{version:020}.json").read_text(encoding="utf-8").split("\n")
        yield [json.loads(line) for line in lines if line.strip()]


def _as_dict(entries: Any) -> dict[str, Any]:
    """Return a map of a commit, or of a checkpoint, where it may be a list of keys and values."""
    return {entry["key"]: entry["value"] for entry in entries} if isinstance(entries, list) else entries or {}
