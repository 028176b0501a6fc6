"""A fitted model, and the JSON file that stores it."""

import base64
import bz2
import gzip
import hashlib
import json
import lzma
import math
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from censorctl import __version__
from censorctl.numerics.arrays import Floats
from censorctl.numerics.centring import Centring
from censorctl.reader.options import Reading
from censorctl.reader.schema import Feature, Schema
from censorctl.tabular.errors import FitError
from censorctl.tabular.model.uncertainty import Uncertainty
from censorctl.tabular.rows.centring import design_centring
from censorctl.tabular.rows.limits import Limits
from censorctl.tabular.settings import Settings

FORMAT_VERSION = 3
NO_STORED_COVARIANCE = (
    "This model is from an earlier release, which did not store the covariance. Fit it again."
)

_FORMAT = "censorctl model"
State = dict[str, NDArray[Any]]
"""What a route needs to continue its fit."""

_DAMAGE = (
    ArithmeticError,
    KeyError,
    TypeError,
    ValueError,
    AttributeError,
    RecursionError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
)
_OF_COVARIANCE = "freedom", "kind", "clusters", "missing", "undetermined"
_COUNTS = ("rows_read", "rows_skipped", "rows_kept")
# The format that first had each of these settings. One is written only if it is set.
_ADDED_SETTINGS = dict.fromkeys(["weights", "censored", "censored_side", "limit_cells"], 2)
_ADDED_SETTINGS |= dict.fromkeys(["weight_kind", "measured", "se", "cluster"], 3)
_DEFAULTS = ("weight_kind", "precision"), ("se", "classical")
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


@dataclass(frozen=True)
class Model:
    """All that `predict` and `--resume` need. `columns` names every column of the table that was fitted."""

    schema: Schema
    settings: Settings
    columns: tuple[str, ...]
    na: tuple[str, ...]
    not_na: tuple[str, ...]
    coef: Floats
    sigma: float | None
    rows_read: int
    rows_skipped: int
    rows_kept: int
    centring: Centring
    state: State
    limits: Limits | None = None
    """Those of a Tobit model, if they are the same for every row."""
    reading: Reading = field(default_factory=Reading)
    uncertainty: Uncertainty | None = None
    fingerprints: tuple[str, ...] = ()
    """A digest of the first rows of each file that was read."""

    def uncentred(self, factor: Floats) -> Floats:
        """Return a factor of the coefficients' covariance, given that of the centred parameters."""
        centring = design_centring(self.centring, self.schema)
        rows: Floats = factor[: len(self.coef)] / centring.scale[:, None]
        if self.schema.intercept:
            rows[0] -= centring.shift @ rows
        return rows

    def covariance(self) -> Floats | None:
        """Return the coefficients' covariance matrix, with NaN for one that has no standard error."""
        if self.uncertainty is None:
            return None
        factor = self.uncentred(self.uncertainty.factor)
        factor[list(self.uncertainty.missing)] = np.nan
        return factor @ factor.T

    @property
    def predates_covariance(self) -> bool:
        """Whether it lacks a covariance only because the release that wrote it stored none."""
        has_errors = self.sigma is not None and self.settings.route in ("exact", "likelihood")
        return has_errors and self.uncertainty is None


def write_model(file: IO[str], model: Model) -> None:
    """Write the readable part first, then the packed arrays and a checksum of everything."""
    centring, uncertainty = model.centring, model.uncertainty
    settings = {
        key: value
        for key, value in asdict(model.settings).items()
        if (value or key not in _ADDED_SETTINGS) and (key, value) not in _DEFAULTS
    }
    # The format is the lowest under which a release would do the same with the model as this one.
    formats = [_ADDED_SETTINGS.get(key, 1) for key in settings]
    formats.append(2 * bool(model.state.keys() - {"all"} or model.reading.numbers))
    formats.append(
        3 * ("intercept_column" in model.state or bool(model.reading.derive or model.reading.where))
    )
    content = {
        "format": _FORMAT,
        "format_version": max(formats),
        "written_by": f"censorctl {__version__}",
        "coefficients": dict(zip(model.schema.names, model.coef.tolist(), strict=True)),
        "sigma": model.sigma,
        **{count: getattr(model, count) for count in _COUNTS},
        "settings": settings,
        "limits": model.limits and [limit if math.isfinite(limit) else None for limit in model.limits],
        "features": [asdict(feature) for feature in model.schema.features],
        "columns": model.columns,
        "na": model.na,
        "not_na": model.not_na,
        "reading": model.reading.as_json(),
        "centring": {
            "shift": centring.shift.tolist(),
            "scale": centring.scale.tolist(),
            "target_shift": centring.target_shift,
        },
        "fingerprints": model.fingerprints,
        "covariance": uncertainty
        and {name: getattr(uncertainty, name) for name in _OF_COVARIANCE}
        | {"factor": _packed(uncertainty.factor)},
        "state": {name: _packed(array) for name, array in model.state.items()},
    }
    json.dump(content | {"sha256": _checksum(content)}, file, indent=1, allow_nan=False)
    file.write("\n")


def read_model(path: Path) -> Model:
    """Read a stored model, or raise FitError saying what is wrong with the file."""
    try:
        with path.open("rb") as raw, _COMPRESSIONS.get(raw.peek(2)[:2], nullcontext)(raw) as file:
            start = file.read(4096)  # A table that is named by mistake may be too large to read.
            is_json = start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")
            content = json.loads(start + file.read()) if is_json else {}
        if content.get("format") != _FORMAT:
            raise FitError(f"{path} is not a censorctl model. `censorctl fit --out` writes one.")
        if content["format_version"] > FORMAT_VERSION:
            raise FitError(
                f"{path} has model format {content['format_version']}, and this censorctl reads up to "
                f"format {FORMAT_VERSION}. Upgrade censorctl."
            )
        if content.pop("sha256") != _checksum(content):
            raise ValueError("its content does not match its checksum")
        return _model_from(content)
    except OSError as error:
        raise FitError(f"cannot read {path}: {error.strerror or error}.") from None
    except FitError:
        raise
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FitError(f"{path} is damaged ({cause}). Restore it or fit again.") from None


def _model_from(content: dict[str, Any]) -> Model:
    settings = Settings(**_with_tuples(content["settings"]))
    stored = content.get("covariance")
    features = (
        Feature(entry["name"], None if entry["categories"] is None else tuple(entry["categories"]))
        for entry in content["features"]
    )
    schema, centring = Schema(tuple(features), settings.intercept), content["centring"]
    given = [settings.left, settings.right]
    limits = content.get("limits", None if given == [None, None] else given)
    return Model(
        schema,
        settings,
        tuple(content["columns"]),
        tuple(content["na"]),
        tuple(content["not_na"]),
        np.array([content["coefficients"][name] for name in schema.names], dtype=np.float64),
        content["sigma"],
        centring=Centring(np.array(centring["shift"]), np.array(centring["scale"]), centring["target_shift"]),
        state={name: _unpacked(entry) for name, entry in content["state"].items()},
        limits=limits and Limits.of(*limits),
        reading=Reading.from_json(content.get("reading")),
        uncertainty=stored and Uncertainty(_unpacked(stored.pop("factor")), **_with_tuples(stored)),
        fingerprints=tuple(content.get("fingerprints", ())),
        **{count: int(content[count]) for count in _COUNTS},
    )


def _with_tuples(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in entries.items()}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _packed(array: NDArray[Any]) -> dict[str, Any]:
    data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"type": array.dtype.str, "shape": array.shape, "data": data}


def _unpacked(entry: dict[str, Any]) -> NDArray[Any]:
    dtype, shape = np.dtype(entry["type"]), entry["shape"]
    size = dtype.itemsize * int(np.prod(shape))
    data = zlib.decompressobj().decompress(base64.b64decode(entry["data"]), max(size, 1))
    return np.frombuffer(data, dtype).reshape(shape).copy()
