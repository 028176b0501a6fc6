"""A user's generator: a class with `sample(rng) -> (X, y, theta)`, named `module:Class`."""

import copy
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censorctl.data.source import Block, Source, block_rows, held_out_rows, random_stream
from censorctl.experiment.config import plugins
from censorctl.experiment.errors import RunError
from censorctl.experiment.plan.sources.request import SourceRequest
from censorctl.support.messages import suggestion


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

    @property
    def drifts(self) -> bool:
        return self.theta_varies

    @property
    def held_bytes(self) -> int:
        return 8 * (self.rows + self.held_out_rows) * (self.features * (1 + self.drifts) + 1)

    def digest(self) -> str:
        return plugins.source_digest(self.name, self.bundle)

    def blocks(self, seed: int, run: int) -> Iterator[Block]:
        whole, size = self._rows_of(seed, run), block_rows(self.features)
        for start in range(0, self.rows, size):
            yield Block(*(part[start : min(start + size, self.rows)] for part in whole))

    def held_out(self, seed: int, run: int) -> Block:
        return Block(*(part[self.rows :] for part in self._rows_of(seed, run)))

    def sample(self, seed: int, run: int) -> tuple[Block, Any]:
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
        whole, shape = self.sample(seed, run)[0], (self.rows + self.held_out_rows, self.features)
        if whole.X.shape != shape:
            raise RunError(
                f"{self.name}: X must have the same shape in every run: {shape}, not {whole.X.shape}"
            )
        return whole


def _checked(drawn: Any) -> Block:
    if not isinstance(drawn, tuple | list) or len(drawn) != 3:
        raise ValueError("must return three things: X, y and the true theta")
    try:
        X, y, theta = (np.asarray(part).astype(np.float64, order="C", casting="same_kind") for part in drawn)
    except (TypeError, ValueError):
        raise ValueError("must return three arrays of real numbers") from None
    if X.ndim != 2 or not X.size or y.shape != X.shape[:1] or theta.shape not in (X.shape[1:], X.shape):
        raise ValueError(
            "must return X of shape (rows, p), y of shape (rows,), and theta of shape (p,) or (rows, p), "
            f"not {X.shape}, {y.shape} and {theta.shape}"
        )
    for name, values in (("X", X), ("y", y), ("theta", theta)):
        if not np.isfinite(values).all():
            raise ValueError(f"returned NaN or infinity in {name}")
    return Block(X, y, np.broadcast_to(theta, X.shape))


def users_generator(request: SourceRequest) -> Source:
    """Draw one sample now, to learn its shape and to show its faults before any work."""
    data = request.data
    source = UsersSource(data.generator, data.arguments, request.bundle)
    try:
        _check_keys(request, plugins.load_class(source.name, source.bundle))
        (X, y, theta), sigma = source.sample(0, 0)
    except (ValueError, RunError) as error:
        raise request.error("generator", error) from None
    if sigma is None:
        sigma = np.sqrt(np.mean((y - np.einsum("ij,ij->i", X, theta)) ** 2))
    if not (isinstance(sigma, int | float | np.integer | np.floating) and 0 <= sigma < np.inf):
        raise request.error("generator", f"{source.name}: sigma must be a number, 0 or more, not {sigma!r}")
    if (held_out := held_out_rows(data.held_out, len(y))) >= len(y):
        raise request.error("held_out", f"leaves none of the {len(y):,} rows")
    sizes = {"rows": len(y) - held_out, "features": X.shape[1], "held_out_rows": held_out}
    return replace(source, **sizes, sigma=float(sigma), theta_varies=bool((theta != theta[0]).any()))


def _check_keys(request: SourceRequest, cls: Any) -> None:
    name = request.data.generator
    if not callable(getattr(cls, "sample", None)):
        raise ValueError(f"{name} has no method sample(rng)")
    parameters = inspect.signature(cls).parameters
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in request.data.arguments:
            if key not in parameters:
                raise request.error(key, f"unknown key for {name}. {suggestion(key, parameters)}")
