"""The files of a result folder, replaced all together or not at all.

A new result is written to `.staging`. Renaming that to `.ready` commits it; its files are then moved into
place. Readers prefer a file in `.ready`, so a crash between two moves still leaves one whole result.
"""

import contextlib
import hashlib
import io
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from censorctl.experiment.config.document import read_document
from censorctl.experiment.config.schema import Config
from censorctl.experiment.config.validation import validate
from censorctl.experiment.errors import InputError
from censorctl.experiment.measure.metrics import METRICS
from censorctl.experiment.store.result import Result, SeriesInfo
from censorctl.experiment.store.settings import new_labels, settings_digest
from censorctl.support.files import folder_lock, write_atomically

FORMAT_VERSION = 1
_HEADER = "# The resolved config of this result. `censorctl run` on it gives the same summary.csv.\n"
_ARRAYS = ("value", "kept", "seconds")

# Adds files, such as figures, to a result that is about to be published.
Decorate = Callable[[Result, Path], object]


def config_text(config: Config) -> str:
    """Return a config as YAML, without the keys that it leaves unset."""
    tree = config.model_dump(exclude_defaults=True)
    tree |= config.model_dump(include={"name", "seed", "runs", "metric"})
    tree["data"] = {"generator": config.data.generator} | tree["data"]
    for entry, algorithm in zip(tree["algorithms"], config.algorithms, strict=True):
        entry |= algorithm.parameters
    ordered = {name: tree[name] for name in Config.model_fields if name in tree}
    return yaml.dump(
        ordered, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )


class _Dumper(yaml.SafeDumper):
    """Quotes any text that our reader would take for a number, and writes no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        plain = text[:1].isalpha() and text.lower() not in ("null", "true", "false", "yes", "no", "on", "off")
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else "'")


_Dumper.add_representer(str, _Dumper.represent_text)


def _checksum(name: str, content: bytes) -> str:
    # git may change the line endings of a stored text file.
    return hashlib.sha256(content.replace(b"\r", b"") if name.endswith(".csv") else content).hexdigest()


def _current(folder: Path, name: str) -> Path:
    committed = folder / ".ready" / name
    return committed if committed.exists() else folder / name


def check_destination(folder: Path) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files are not ours to replace."""
    meta, config = _current(folder, "meta.json"), folder / "config.yaml"
    try:
        if meta.is_file():
            _read_meta(meta, folder)
        elif config.is_file() and not config.read_bytes().startswith(_HEADER.encode()):
            raise InputError(
                f"{folder}: holds a config.yaml that is not a result's; choose another name or --out"
            )
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / ".lock").open("ab"):
            pass
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; choose another --out") from None
    except UnicodeEncodeError:
        raise InputError(f"{folder}: this system's locale cannot spell that name; set PYTHONUTF8=1") from None


def _read_meta(file: Path, folder: Path) -> dict[str, Any]:
    """Return the contents of meta.json, or nothing if it is damaged. A newer format is an InputError."""
    try:
        meta: dict[str, Any] = json.loads(file.read_bytes())
        version = meta["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{folder}: written in the newer format {version}, and this censorctl knows "
            f"format {FORMAT_VERSION}; upgrade censorctl"
        )
    return meta if type(version) is int and version >= 1 else {}


def publish(result: Result, folder: Path, decorate: Decorate) -> None:
    """Store a result. Until it is whole, the earlier one stays as it is."""
    files = {"summary.csv": result.summary_csv(), "runs.npz": _runs_npz(result)}
    meta = {
        "format_version": FORMAT_VERSION,
        **result.meta,
        "settings": settings_digest(result.config),
        "series": [series._asdict() for series in result.series],
        "x": result.x,
        "checksums": {name: _checksum(name, content) for name, content in files.items()},
    }
    files["config.yaml"] = (_HEADER + config_text(result.config)).encode()
    files["meta.json"] = (json.dumps(meta, indent=1, ensure_ascii=False) + "\n").encode()
    staging = folder / ".staging"
    folder.mkdir(parents=True, exist_ok=True)
    with folder_lock(folder):
        finish_publishing(folder)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            for name, content in files.items():
                write_atomically(staging / name, content)
            decorate(result, staging)
            staging.rename(folder / ".ready")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        finish_publishing(folder)


def _runs_npz(result: Result) -> bytes:
    arrays: dict[str, Any] = {name: getattr(result, name) for name in _ARRAYS}
    arrays |= {"series": [series.label for series in result.series], "x": result.x}
    if isinstance(result.config.metric, list):
        arrays |= {"metrics": result.config.metric, "values": [result.value, *result.other_values]}
    if result.divergence is not None:
        arrays["diverged"] = result.divergence
    np.savez_compressed(content := io.BytesIO(), **arrays)
    return content.getvalue()


def finish_publishing(folder: Path) -> None:
    """Move a committed result's files into place. The caller holds the folder's lock."""
    ready = folder / ".ready"
    if not ready.is_dir():
        return
    # The summary goes last: whoever waits for it finds the other files there.
    for file in sorted(ready.iterdir(), key=lambda file: file.name == "summary.csv"):
        file.replace(folder / file.name)
    (folder / "figure.svg").unlink(missing_ok=True)  # It showed the earlier result.
    ready.rmdir()


def is_result(folder: Path) -> bool:
    files = ("meta.json", "runs.npz", "summary.csv", "config.yaml")
    names = [name for name in files if _current(folder, name).exists()]
    return len(names) > 1 or "runs.npz" in names


def find_results(root: Path) -> Iterator[Path]:
    """Yield the result folders at or below `root`, whole or damaged."""
    for folder, children, _ in os.walk(root):
        children[:] = sorted(child for child in children if not child.startswith("."))
        if is_result(Path(folder)):
            yield Path(folder)


def stored_result(folder: Path) -> Result | None:
    """Return the result in a folder; None if there is none, or none that can be read."""
    with contextlib.suppress(InputError, OSError, UnicodeError):
        return load_result(folder) if is_result(folder) else None
    return None


def load_result(folder: Path) -> Result:
    """Read a result, or raise an InputError that names the damaged file. It runs no code of the config's.

    The series get the labels that its config.yaml has now.
    """
    with contextlib.ExitStack() as stack:
        if os.access(folder, os.W_OK):
            stack.enter_context(folder_lock(folder))
        name = "meta.json"
        meta = _read_meta(_current(folder, name), folder)
        try:
            if not meta:
                raise ValueError("missing, not JSON, or with no format_version")
            series = tuple(SeriesInfo(**item) for item in meta["series"])
            x, checksums = tuple(meta["x"]), meta["checksums"]
            meta["versions"]["censorctl"], meta["settings"]
            for name in ("summary.csv", "runs.npz"):
                content = _current(folder, name).read_bytes()
                if _checksum(name, content) != checksums[name]:
                    raise ValueError("its checksum is not the one in meta.json")
            with np.load(io.BytesIO(content), allow_pickle=False) as stored:
                value, kept, seconds = (stored[array] for array in _ARRAYS)
                others = tuple(stored["values"][1:]) if "values" in stored else ()
                divergence = stored.get("diverged")
                names = [one.label for one in series]
                if value.shape[1:] != (len(series), len(x)) or names != list(stored["series"]):
                    raise ValueError("its series are not those in meta.json")
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = error if type(error) is ValueError else getattr(error, "strerror", None) or "not readable"
            raise InputError(f"{folder}: damaged result ({name}: {cause}); run its config again") from None
        config = validate(Config, document := read_document(_current(folder, "config.yaml")))
    if "metrics" not in meta and config.metrics not in [(name,) for name in METRICS]:
        raise document.error(("metric",), "is not the metric that this result holds")
    labels = new_labels(config, names, meta["settings"])
    if labels is not None:
        if len(set(labels)) < len(labels):
            raise document.error(("algorithms",), "two series have the same name; give each its own 'label'")
        series = tuple(one._replace(label=label) for one, label in zip(series, labels, strict=True))
    return Result(config, series, x, value, kept, seconds, meta, others, divergence, edited=labels is None)
