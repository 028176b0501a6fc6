"""The keys of a config's `data` section. `plan.generators` says which of them each generator takes."""

import contextlib
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_serializer, model_validator

from censorctl.experiment.config.validation import (
    ONE_OR_MORE,
    Integer,
    KeyProblem,
    Number,
    Rows,
    StrictSection,
    Text,
    keyword,
)
from censorctl.support.messages import brief

_OWN_KEYS = ("generator", "held_out")
_Texts = Annotated[list[str], ONE_OR_MORE]
_Size = Annotated[Number, Field(ge=0, le=1e50)]
_MAX_AR_ORDER = 1000


def _number(value: Any, key: tuple[int, ...] = ()) -> float:
    """Check one entry of a key that takes a number or a list. A union's own errors would name neither well."""
    with contextlib.suppress(ValueError, OverflowError):
        if type(value) in (int, float, str) and abs(float(value)) <= 1e50:
            return float(value)
    raise KeyProblem(key, f"must be a finite number, not {brief(value)}")


def _number_or_matrix(value: Any) -> Any:
    if not isinstance(value, list):
        return _number(value)
    if not value or not all(isinstance(row, list) and len(row) == len(value) for row in value):
        raise ValueError(f"must be a number, or a square matrix as a list of its rows, not {brief(value)}")
    return [[_number(entry, (i, j)) for j, entry in enumerate(row)] for i, row in enumerate(value)]


class Covariance(StrictSection):
    scale: Annotated[Number, Field(ge=1e-50, le=1e50)] = 1.0
    rho: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


class Noise(StrictSection):
    skew: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    x_dependence: Annotated[Number, Field(ge=0, le=3)] = 0.0
    # Tails heavier than these limits would overflow.
    dof: Annotated[Number, Field(ge=0.5)] | None = None
    alpha: Annotated[Number, Field(ge=0.5, le=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        laws = [name for name in ("skew", "dof", "alpha") if getattr(self, name)]
        if len(laws) > 1:
            raise KeyProblem((laws[1],), f"two laws of the noise at once ({' and '.join(laws)}); keep one")
        return self


class Input(StrictSection):
    """A filter's input signal. With neither key it is white."""

    ar: float | list[float] | None = None
    wav: str | None = None

    @field_validator("ar", mode="before")
    @classmethod
    def _check_ar(cls, ar: Any) -> Any:
        if not isinstance(ar, list):
            return None if ar is None else _number(ar)
        if not 1 <= len(ar) <= _MAX_AR_ORDER:
            raise ValueError(f"needs between 1 and {_MAX_AR_ORDER} coefficients")
        return [_number(value, (index,)) for index, value in enumerate(ar)]

    @model_validator(mode="before")
    @classmethod
    def _check(cls, tree: Any) -> Any:
        if isinstance(tree, str):
            if tree.strip().lower() != "white":
                raise ValueError(f"write white, {{ar: 0.9}} or {{wav: FILE}}, not {brief(tree)}")
            return {"ar": 0.0}
        if isinstance(tree, dict) and None not in (tree.get("ar"), tree.get("wav")):
            raise KeyProblem(("wav",), "two inputs at once (ar and wav); keep one")
        return tree


class Outliers(StrictSection):
    probability: Annotated[Number, Field(ge=0, le=1)]
    sigma: _Size


class Drift(StrictSection):
    walk: Annotated[float | list[list[float]], BeforeValidator(_number_or_matrix)] = 0.0
    changes: Annotated[list[Rows], ONE_OR_MORE] = Field(default_factory=list)
    flip: Annotated[list[Rows], ONE_OR_MORE] = Field(default_factory=list)
    transition: Annotated[float | list[list[float]], BeforeValidator(_number_or_matrix)] | None = None
    every: Rows | None = None

    @model_validator(mode="before")
    @classmethod
    def _steps_of_a_walk(cls, tree: Any) -> Any:
        """Write out F = 1, so that `every` stays valid in a stored config, which leaves out a walk of 0."""
        if isinstance(tree, dict) and tree.get("every") and "walk" in tree and tree.get("transition") is None:
            return tree | {"transition": 1.0}
        return tree

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.flip)) < len(self.flip):
            raise KeyProblem(("flip",), "lists a row twice")
        walk = np.array(self.walk, ndmin=2)
        rounding = 1e-12 * np.abs(walk).max()
        if np.abs(walk - walk.T).max() > rounding or np.linalg.eigvalsh(walk)[0] < -rounding:
            matrix = "a covariance matrix: symmetric, with no negative eigenvalue"
            raise KeyProblem(("walk",), f"must be a standard deviation of at least 0, or {matrix}")
        return self


class Idle(StrictSection):
    start: Annotated[Integer, Field(ge=0)]
    stop: Rows
    active: Annotated[Integer, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop <= self.start:
            raise KeyProblem(("stop",), f"must be above start ({self.start})")
        return self


def _generator_name(name: Any) -> Any:
    return name.strip() if isinstance(name, str) and ":" in name else keyword(name)


def _is_coefficient(value: Any) -> bool:
    """YAML has no complex numbers, so one such as 1+2j is a text."""
    try:
        return type(value) in (int, float, str) and abs(complex(value)) < 1e50
    except (ValueError, OverflowError):
        return False


def _numbers_or_path(value: Any) -> Any:
    if isinstance(value, str | None):
        return value
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(map(_is_coefficient, numbers)):
        raise ValueError(
            f"must be a list of finite numbers, or the path of a file of them, not {brief(value)}"
        )
    return numbers


class Data(StrictSection):
    """For a user's generator, named `module:Class`, every key but `held_out` is left unchecked in `arguments`."""

    generator: Annotated[Text, BeforeValidator(_generator_name)] = "gaussian"
    rows: Rows | None = None
    features: Annotated[Integer, Field(ge=1, le=10**7)] | None = None
    dof: Annotated[Number, Field(ge=0.1)] | None = None
    covariance: Covariance | None = None
    sigma: _Size | None = None
    intercept: bool | None = None
    noise: Noise | None = None
    outliers: Outliers | None = None
    drift: Drift | None = None
    idle: Annotated[list[Idle], ONE_OR_MORE] = Field(default_factory=list)
    path: str | None = None
    target: str | None = None
    columns: _Texts = Field(default_factory=list)
    exclude: _Texts = Field(default_factory=list)
    categorical: _Texts = Field(default_factory=list)
    na: _Texts = Field(default_factory=list)
    not_na: _Texts = Field(default_factory=list)
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: str | None = None
    use_lines: Annotated[str | None, BeforeValidator(lambda lines: None if lines is None else str(lines))] = (
        None
    )
    sheet: str | None = None
    shuffle: bool | None = None
    input: Input | None = None
    snr_db: Annotated[Number, Field(ge=-100, le=300)] | None = None
    theta: Annotated[list[float | str] | str | None, BeforeValidator(_numbers_or_path)] = None
    decay: Annotated[Number, Field(ge=0.1)] | None = None
    nonzero: Annotated[Integer, Field(ge=1)] | None = None
    held_out: Annotated[Number, Field(gt=0, le=10**7)] | None = None
    tune_rows: Annotated[Number, Field(gt=0, le=10**9)] | None = None
    complex: bool | None = None

    _arguments: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def is_users(self) -> bool:
        return ":" in self.generator

    @property
    def arguments(self) -> dict[str, Any]:
        return self._arguments

    @property
    def files(self) -> dict[tuple[str, ...], str]:
        """The paths that it names, by their keys."""
        named = {
            ("path",): self.path,
            ("input", "wav"): self.input and self.input.wav,
            ("theta",): self.theta,
        }
        return {key: path for key, path in named.items() if isinstance(path, str)}

    @model_serializer(mode="wrap")
    def _with_arguments(self, dump: Any) -> Any:
        tree = dump(self)
        own = {key: tree[key] for key in _OWN_KEYS if tree.get(key)}
        return own | self._arguments if self.is_users else tree

    @model_validator(mode="before")
    @classmethod
    def _features_may_name_columns(cls, tree: Any) -> Any:
        """Let `features` list a file's columns, as `fit --features` does."""
        if isinstance(tree, dict) and "path" in tree and isinstance(tree.get("features"), list | str):
            if tree.get("columns"):
                raise KeyProblem(("features",), "means the same as 'columns' here; give one of them")
            names = tree["features"].split(",") if isinstance(tree["features"], str) else tree["features"]
            return tree | {"features": None, "columns": [str(name).strip() for name in names]}
        return tree

    # Last, so that it runs before the validator above.
    @model_validator(mode="wrap")
    @classmethod
    def _set_arguments_aside(cls, tree: Any, check: Any) -> Any:
        if not (isinstance(tree, dict) and ":" in str(tree.get("generator"))):
            return check(tree)
        data = check({key: value for key, value in tree.items() if key in _OWN_KEYS})
        data._arguments = {key: value for key, value in tree.items() if key not in _OWN_KEYS}
        return data
