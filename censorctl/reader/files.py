"""From the user's paths, patterns, folders and data frames to the list of files that make one table."""

import errno
import glob
import os
import platform
import re
import stat
import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from censorctl.reader.cells import listed
from censorctl.reader.formats.recognising import is_hidden, tables_among
from censorctl.reader.lakes import LakeTables
from censorctl.reader.options import TableError

_WILDCARD = re.compile(r"[*?[]")
_MISSING_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class FileVersion(NamedTuple):
    """What writing to a file, or replacing it, changes."""

    host: str
    inode: int
    size: int
    modified: int


@dataclass(frozen=True)
class TableFile:
    """A file, standard input ("-") or a data frame. `partition` holds what folders like year=2020 say."""

    path: str | None
    partition: Mapping[str, str | None] = field(default_factory=dict)
    frame: Any = field(default=None, compare=False, repr=False)
    folder: str = ""
    """The folder that a relative `path` starts from, if not the current one."""
    version: FileVersion | None = field(default=None, compare=False)
    """That of the file when it was listed."""

    @property
    def label(self) -> str:
        return "the data frame" if self.path is None else "standard input" if self.path == "-" else self.path

    @property
    def rereadable(self) -> bool:
        """Whether it can be opened again, as a pipe cannot."""
        return self.path is None or (
            self.path != "-" and os.path.isfile(os.path.join(self.folder, self.path))
        )

    def current_version(self) -> FileVersion | None:
        """Return None for a frame, a pipe, or a file that is gone."""
        if self.path is None:
            return None
        try:
            status = os.stat(sys.stdin.fileno() if self.path == "-" else os.path.join(self.folder, self.path))
        except (OSError, ValueError, AttributeError):  # Standard input may be closed, or no file at all.
            return None
        version = FileVersion(platform.node(), status.st_ino, status.st_size, status.st_mtime_ns)
        return version if stat.S_ISREG(status.st_mode) else None

    def constants(self, wanted: Collection[str]) -> dict[str, str | None]:
        """Return the partition, and what folders further up say of columns that are asked for by name."""
        above = _partition(os.path.join(self.folder, self.path), 0) if self.path and self.path != "-" else {}
        return {**self.partition, **{key: value for key, value in above.items() if key in wanted}}

    def anchored(self) -> "TableFile":
        """Return the same file for a process that works in another folder."""
        return replace(self, folder=self.folder or os.getcwd())


def list_files(sources: Any, notices: list[str] | None = None) -> list[TableFile]:
    """Expand a source, or a list of them, in the order given. Folders and patterns give theirs by name."""
    notices = [] if notices is None else notices
    sources = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not sources:
        raise TableError("no table was given.")
    # A shell expands a pattern before we see it, so the folders in which paths differ are partitions too.
    paths = [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]
    shared = _common_folder(paths)
    files: list[TableFile] = []
    lakes, named = LakeTables(), [path for path in paths if os.path.isfile(path)]
    notices += lakes.notices_about(named)
    if hidden := [
        path for path in named if any(map(is_hidden, Path(os.path.abspath(path)).parts[shared:-1]))
    ]:
        notices.append(
            f"Read as named, though a folder such as _temporary holds no finished data: {listed(hidden)}."
        )
    for source in sources:
        if isinstance(source, str | os.PathLike):
            found = _expand(path := os.fspath(source), notices)
            found = found if found == [path] else lakes.current_files(path, found, notices)
            unversioned = (TableFile(path, _partition(path, shared)) for path in found)
            files += [replace(file, version=file.current_version()) for file in unversioned]
        else:
            files.append(source if isinstance(source, TableFile) else TableFile(None, frame=source))
    counts = Counter(os.path.realpath(file.path) for file in files if file.path)
    if again := {file.path: None for file in files if file.path and counts[os.path.realpath(file.path)] > 1}:
        notices.append(f"Named more than once, and read each time: {listed(again)}.")
    return files


def _expand(path: str, notices: list[str]) -> list[str]:
    if os.path.isdir(path):
        names = [file.relative_to(path).as_posix() for file in _files_below(path)]
        tables, others = tables_among(sorted(names, key=_natural_sort_key))
        if not tables:
            raise TableError(f"the folder {path} holds no table.")
        if others:
            notices.append(f"Left out of the folder {path}, as no tables by their names: {listed(others)}.")
        return [os.path.join(path, name) for name in tables]
    if not _is_pattern(path):
        if path != "-" and not os.path.lexists(path):  # Said now, and not after the files before it are read.
            raise TableError(f"cannot read {path}: {os.strerror(errno.ENOENT)}.")
        return [path]
    matches = sorted(glob.glob(path, recursive=True), key=_natural_sort_key)
    # Spark leaves files such as _SUCCESS beside its tables, and ** matches a folder as well as its files.
    matches = [match for match in matches if not re.fullmatch(r"_[^.=]*", Path(match).name)]
    if hidden := {match: None for match in matches if _in_hidden_folder(match, path)}:
        matches = [match for match in matches if match not in hidden]
        notices.append(f"Left out of {path}, as in folders whose names start with _: {listed(hidden, 3)}.")
    if files := [match for match in matches if not os.path.isdir(match)]:
        if "**" in path or len(files) == len(matches):
            return files
    elif not matches:
        raise TableError(f"no file matches {path}.")
    return list(dict.fromkeys(file for match in matches for file in _expand(match, notices)))


def _in_hidden_folder(match: str, pattern: str) -> bool:
    """Tell whether a wildcard led into a folder such as _temporary. One that the pattern spells out is wanted."""
    spelled = [part for part in Path(pattern).parts if part.startswith(("_", ".", "~"))]
    folders = Path(match).parts[: None if os.path.isdir(match) else -1]
    return any(
        is_hidden(name) and not any(name == part or fnmatch(name, part) for part in spelled)
        for name in folders
    )


def _files_below(folder: str) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise TableError(f"cannot read {error.filename}: {error.strerror}.")

    walk = os.walk(folder, onerror=refuse, followlinks=True)
    return [Path(parent, name) for parent, _, names in walk for name in names]


def _is_pattern(path: str) -> bool:
    return bool(_WILDCARD.search(path)) and not os.path.lexists(path)


def _natural_sort_key(name: str) -> list[str | int]:
    """Put part-2 before part-10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", name))]


def _common_folder(paths: Sequence[str]) -> int:
    """Return how many leading folders all these paths share, up to any wildcard."""
    folders = []
    for path in paths:
        parts = Path(os.path.abspath(path)).parts
        if _is_pattern(path):
            folders.append(tuple(takewhile(lambda part: not _WILDCARD.search(part), parts)))
        else:
            folders.append(parts if os.path.isdir(path) else parts[:-1])
    return len(list(takewhile(lambda level: len(set(level)) == 1, zip(*folders, strict=False))))


def _partition(path: str, shared: int) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in Path(os.path.abspath(path)).parts[shared:-1])
    return {
        unquote(key): None if value == _MISSING_PARTITION else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }
