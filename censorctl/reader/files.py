"""From the user's paths, patterns, folders and data frames to the list of files that make one table."""

import errno
import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from censorctl.reader.cells import listed
from censorctl.reader.formats.recognising import tables_among
from censorctl.reader.options import TableError

_WILDCARD = re.compile(r"[*?[]")
_MISSING_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class TableFile:
    """A file, standard input ("-") or a data frame. `partition` holds what folders like year=2020 say."""

    path: str | None
    partition: Mapping[str, str | None] = field(default_factory=dict)
    frame: Any = field(default=None, compare=False, repr=False)
    folder: str = ""
    """The folder that a relative `path` starts from, if not the current one."""

    @property
    def label(self) -> str:
        return "the data frame" if self.path is None else "standard input" if self.path == "-" else self.path

    @property
    def rereadable(self) -> bool:
        """Whether it can be opened again, as a pipe cannot."""
        return self.path is None or (
            self.path != "-" and os.path.isfile(os.path.join(self.folder, self.path))
        )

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
    for source in sources:
        if isinstance(source, str | os.PathLike):
            files += [
                TableFile(path, _partition(path, shared)) for path in _expand(os.fspath(source), notices)
            ]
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
    if files := [match for match in matches if not os.path.isdir(match)]:
        if "**" in path or len(files) == len(matches):
            return files
    elif not matches:
        raise TableError(f"no file matches {path}.")
    return list(dict.fromkeys(file for match in matches for file in _expand(match, notices)))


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
