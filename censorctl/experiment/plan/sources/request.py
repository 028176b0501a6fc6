"""What every generator is given, and the files that a `data` section names."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.source import Array
from censorctl.experiment.config.data_schema import Data
from censorctl.experiment.config.document import Document
from censorctl.experiment.config.plugins import Bundle
from censorctl.experiment.errors import InputError
from censorctl.support.encoding import wide_encoding


class SourceRequest(NamedTuple):
    """A `data` section, its config's document and folder, the terminal's notices, and the user's modules."""

    data: Data
    document: Document
    folder: Path
    notices: list[str]
    bundle: Bundle = ()

    def error(self, key: str, problem: object) -> InputError:
        """Return an error at a key of `data`, such as "input.wav"."""
        return self.document.error(("data", *key.split(".")), str(problem))

    def locate(self, *key: str) -> Path:
        return locate_file(self.data.files[key], self.document, self.folder, key)

    def with_absolute_paths(self) -> dict[str, Any]:
        """Return the `data` section in a form that finds its files from any folder."""
        tree: dict[str, Any] = self.data.model_dump()
        for key in self.data.files:
            (tree[key[0]] if len(key) > 1 else tree)[key[-1]] = str(self.locate(*key))
        return tree

    def read(self, *key: str) -> bytes:
        try:
            return self.locate(*key).read_bytes()
        except OSError as error:
            raise self.error(".".join(key), f"cannot be read: {error.strerror}") from None

    def theta(self, features: int, advice: str = "") -> Array | None:
        """Return the true parameter if the config gives one: in a list, a .npy file or a file of text."""
        if (given := self.data.theta) is None:
            return None
        try:
            theta = (
                _numbers(self.read("theta"))
                if isinstance(given, str)
                else np.array(list(map(complex, given)))
            )
        except (ValueError, TypeError, EOFError) as error:
            raise self.error("theta", f"{given} must hold nothing but numbers ({error})") from None
        if not self.data.complex:
            if theta.imag.any():
                raise self.error("theta", "has complex numbers, but the data are real (see data.complex)")
            theta = theta.real.copy()
        if len(theta) != features:
            raise self.error(
                "theta", f"has {len(theta)} numbers, but the data have {features} columns{advice}"
            )
        if not (np.isfinite(theta).all() and theta.any()):
            raise self.error("theta", "must be finite, and not all 0")
        return theta


def _numbers(content: bytes) -> Array:
    if content.startswith(b"\x93NUMPY"):
        return np.asarray(np.load(io.BytesIO(content)).astype(np.complex128, casting="same_kind").ravel())
    text = re.sub("#.*", "", content.decode(wide_encoding(content) or "utf-8-sig"))
    return np.array([complex(word) for word in re.findall(r"[^\s,;]+", text)])


def locate_file(path: str, document: Document, folder: Path, key: tuple[str, ...] = ("path",)) -> Path:
    """Look beside the config, then in the current folder; for a path typed as an option, in reverse."""
    folders = [Path(), folder] if ", --" in document.places.get(("data", *key), "") else [folder, Path()]
    try:
        for candidate in (start / Path(path).expanduser() for start in folders):
            if candidate.is_file():
                return candidate.resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise document.error(("data", *key), f"cannot be read: {error}") from None
    raise document.error(("data", *key), f"there is no file {path!r} beside the config or in this folder")
