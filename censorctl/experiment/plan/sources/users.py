"""A user's generator: a class with `sample(rng) -> (X, y, theta)`, named `module:Class`.

Where it has no theta, as for a nonlinear system, least squares on each run's rows stands in for it.
"""

import copy
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from censorctl.data.observed import least_squares
from censorctl.data.source import Array, Block, Source, block_rows, random_stream, row_count
from censorctl.experiment.config import plugins
from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.plan.sources.request import SourceRequest
from censorctl.support.messages import suggestion


class _Sample(NamedTuple):
    X: Array
    y: Array
    theta: Array | None

    @property
    def form(self) -> str:
        """What must be the same in every run."""
        kind = "complex" if np.iscomplexobj(self.y) else "real"
        return f"{kind} X of shape {self.X.shape} {'without' if self.theta is None else 'with'} theta"

    def block(self, rows: int) -> Block:
        """Return it with a theta for each row; if it has none, least squares on the first `rows`."""
        theta = least_squares(self.X[:rows], self.y[:rows]).theta if self.theta is None else self.theta
        return Block(self.X, self.y, np.broadcast_to(theta, self.X.shape))


@dataclass(frozen=True, eq=False)
class UsersSource(Source):
    """It holds the class's name and source code and not the class, so it can be sent to any worker."""

    name: str
    arguments: dict[str, Any]
    bundle: plugins.Bundle
    rows: int = 0
    features: int = 0
    sigma: float = 0.0
    held_out_rows: int = 0
    theta_varies: bool = False
    has_theta: bool = True
    is_complex: bool = False
    form: str = ""

    @property
    def truth_is_known(self) -> bool:
        return self.has_theta

    @property
    def drifts(self) -> bool:
        return self.theta_varies

    @property
    def held_bytes(self) -> int:
        numbers = (self.rows + self.held_out_rows) * (self.features * (1 + self.drifts) + 1)
        return numbers * (16 if self.is_complex else 8)

    def digest(self) -> str:
        return plugins.source_digest(self.name, self.bundle)

    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        whole, size = self._rows_of(seed, run), block_rows(self.features)
        for start in range(0, self.rows, size):
            yield Block(*(part[start : min(start + size, self.rows)] for part in whole))

    def held_out(self, seed: int, run: int) -> Block:
        return Block(*(part[self.rows :] for part in self._rows_of(seed, run)))

    def sample(self, seed: int, run: int) -> tuple[_Sample, Any]:
        """Return one run's rows and the generator's `sigma`. Each run has a new instance, so none affects another."""
        try:
            made = plugins.load_class(self.name, self.bundle)(**copy.deepcopy(self.arguments))
            drawn, sigma = made.sample(random_stream(seed, run, 0)), getattr(made, "sigma", None)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.name}: {plugins.describe_failure(error, self.bundle)}") from None
        try:
            return _checked(drawn), sigma
        except ValueError as error:
            raise RunError(f"{self.name}: sample(rng) {error}") from None

    def _rows_of(self, seed: int, run: int) -> Block:
        sample = self.sample(seed, run)[0]
        if sample.form != self.form:
            raise RunError(
                f"{self.name}: X must have the same shape and type in every run: {self.form}, not {sample.form}"
            )
        return sample.block(self.rows)


def _checked(drawn: Any) -> _Sample:
    if not isinstance(drawn, tuple | list) or len(drawn) not in (2, 3):
        raise ValueError("must return X, y and the true theta, or X and y if there is none")
    try:
        parts = [np.asarray(part) for part in (drawn[:2] if drawn[-1] is None else drawn)]
        kind = np.complex128 if any(map(np.iscomplexobj, parts)) else np.float64
        X, y, *given = (part.astype(kind, order="C", casting="same_kind") for part in parts)
    except (TypeError, ValueError):
        raise ValueError("must return arrays of numbers") from None
    theta = given[0] if given else np.zeros(X.shape[1:])
    if X.ndim != 2 or not X.size or y.shape != X.shape[:1] or theta.shape not in (X.shape[1:], X.shape):
        raise ValueError(
            "must return X of shape (rows, p), y of shape (rows,), and theta of shape (p,) or (rows, p), "
            f"not {X.shape}, {y.shape} and {theta.shape if given else None}"
        )
    for name, values in (("X", X), ("y", y), ("theta", theta)):
        if not np.isfinite(values).all():
            raise ValueError(f"returned NaN or infinity in {name}")
    return _Sample(X, y, theta if given else None)


def users_generator(request: SourceRequest) -> Source:
    """Draw one sample now, to learn its shape and to show its faults before any work."""
    data = request.data
    try:
        arguments = _arguments(request, plugins.load_class(data.generator, request.bundle))
        source = UsersSource(data.generator, arguments, request.bundle)
        sample, sigma = source.sample(0, 0)
        held_out = row_count(data.held_out, len(sample.y))
        if held_out >= len(sample.y):
            raise request.error("held_out", f"leaves none of the {len(sample.y):,} rows")
        X, y, theta = sample.block(len(sample.y) - held_out)
    except InputError:
        raise
    except (ValueError, RunError) as error:
        raise request.error("generator", error) from None
    is_complex = np.iscomplexobj(y)
    if "complex" not in arguments and data.arguments.get("complex") not in (None, is_complex):
        raise request.error("complex", f"{source.name} has no such parameter, and returns {sample.form}")
    if sigma is None:
        sigma = np.sqrt(np.mean(np.abs(y - np.einsum("ij,ij->i", X, theta)) ** 2))
    if not (isinstance(sigma, int | float | np.integer | np.floating) and 0 <= sigma < np.inf):
        raise request.error("generator", f"{source.name}: sigma must be a number, 0 or more, not {sigma!r}")
    return replace(
        source,
        rows=len(y) - held_out,
        features=X.shape[1],
        sigma=float(sigma),
        held_out_rows=held_out,
        theta_varies=bool((theta != theta[0]).any()),
        has_theta=sample.theta is not None,
        is_complex=is_complex,
        form=sample.form,
    )


def _arguments(request: SourceRequest, cls: Any) -> dict[str, Any]:
    """Return the constructor's arguments. `complex` need not be one: it may merely describe the rows."""
    name, given = request.data.generator, request.data.arguments
    if not callable(getattr(cls, "sample", None)):
        raise ValueError(f"{name} has no method sample(rng)")
    parameters = inspect.signature(cls).parameters
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return given
    for key in given:
        if key not in (*parameters, "complex"):
            raise request.error(key, f"unknown key for {name}. {suggestion(key, parameters)}")
    return {key: value for key, value in given.items() if key in parameters}
