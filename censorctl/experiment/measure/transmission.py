"""A sensor and its receiver as one estimator, whose estimate is the receiver's and whose payloads are counted."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from censorctl.data.source import Array, Source
from censorctl.experiment.measure.task import LinkSettings, Series
from censorctl.experiment.measure.trial import Trial


def linked(series: Series, link: LinkSettings, arguments: dict[str, Any], source: Source) -> "Transmission":
    return (EstimateTransmission if link.sends_estimate else RowTransmission)(series, link, arguments, source)


class Transmission(ABC):
    """A payload leaves after every `period` rows and after the last row, however the rows are batched.

    Between payloads, a receiver that lags applies the state transition to its latest estimate.
    """

    def __init__(self, series: Series, link: LinkSettings, arguments: dict[str, Any], source: Source) -> None:
        self._link, self._features = link, source.features
        self._last_row = min(source.rows, series.max_rows or source.rows)
        transition = arguments.get("transition") if "transition" in series.method.parameters else None
        self._transition = np.asarray(1.0 if transition is None else transition)
        # With no transition, the whole stream is one step.
        moves = self._transition.ndim or self._transition != 1
        self._step = arguments.get("every") or 1 if moves else source.rows + 1
        self._seen = self._bytes = 0
        self._received: Array = np.zeros(source.features, complex if series.circular else float)

    @abstractmethod
    def _observe(self, X: Array, y: Array) -> None:
        """Give the sensor rows that belong to one payload."""

    @abstractmethod
    def _send(self) -> tuple[int, Array]:
        """Deliver a payload. Return its length and the receiver's estimate."""

    @property
    def coef_(self) -> Array:
        return self._received

    @property
    def bytes_sent(self) -> int:
        return self._bytes

    def partial_fit(self, X: Array, y: Array) -> None:
        for _ in self._spans(X, y):
            pass

    def predict_then_learn(self, X: Array, y: Array) -> Array:
        """Return what the receiver predicts for each row, from the payloads before it."""
        return np.concatenate([X[span] @ self._received for span in self._spans(X, y)])

    def _spans(self, X: Array, y: Array) -> Iterator[slice]:
        """Yield the rows up to each end of a payload or a step, and then pass them on."""
        start, period = 0, self._link.period
        while start < len(y):
            if self._seen and self._seen % self._step == 0:
                self._received = np.dot(self._transition, self._received)
            count = min(len(y) - start, period - self._seen % period, self._step - self._seen % self._step)
            yield (span := slice(start, start + count))
            self._observe(X[span], y[span])
            start, self._seen = span.stop, self._seen + count
            if self._seen % period == 0 or self._seen == self._last_row:
                length, self._received = self._send()
                self._bytes += length


class EstimateTransmission(Transmission):
    """The sensor fits alone, and sends its coefficients."""

    def __init__(self, series: Series, link: LinkSettings, arguments: dict[str, Any], source: Source) -> None:
        super().__init__(series, link, arguments, source)
        self._sensor = Trial(series, series.method.create(arguments))

    def _observe(self, X: Array, y: Array) -> None:
        self._sensor.feed(X, y)

    def _send(self) -> tuple[int, Array]:
        from censorctl.link import pack_estimate, unpack_estimate

        coef = self._sensor.coefficients(self._features)
        payload = pack_estimate(coef.view(np.float64), self._link.precision)
        return len(payload), np.array(unpack_estimate(payload), dtype=np.float64).view(coef.dtype)

    @property
    def n_kept_(self) -> float:
        return self._sensor.kept

    @property
    def n_startup_(self) -> int:
        return getattr(self._sensor.model, "n_startup_", 0)


class RowTransmission(Transmission):
    """The sensor sends the rows that it keeps, through a `Sender` and a `Receiver`."""

    def __init__(self, series: Series, link: LinkSettings, arguments: dict[str, Any], source: Source) -> None:
        from censorctl.link import Receiver, Sender

        super().__init__(series, link, arguments, source)
        options: dict[str, Any] = arguments | {"send_x": link.send_x, "precision": link.precision}
        self._sender = Sender(series.method.name, **options)
        self._receiver = Receiver(series.method.name, **options)
        self._waiting: list[tuple[Array, Array]] = []
        self._flushed: RowTransmission | None = None

    def _observe(self, X: Array, y: Array) -> None:
        self._waiting.append((X, y))
        self._flushed = None

    def _send(self) -> tuple[int, Array]:
        X, y = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting = []
        payload = self._sender.send(X, y)
        self._receiver.receive(payload, None if self._link.send_x else X)
        return len(payload), self._receiver.coef_

    def _up_to_date(self) -> "RowTransmission":
        """Return a copy that has sent the waiting rows, so that measuring does not change the real payloads."""
        if not self._waiting:
            return self
        if self._flushed is None:
            flushed = copy.copy(self)
            flushed._sender, flushed._receiver = copy.deepcopy((self._sender, self._receiver))
            length, flushed._received = flushed._send()
            flushed._bytes += length
            self._flushed = flushed
        return self._flushed

    @property
    def coef_(self) -> Array:
        return (self if self._link.lags else self._up_to_date())._received

    @property
    def bytes_sent(self) -> int:
        return (self if self._link.lags else self._up_to_date())._bytes

    @property
    def n_kept_(self) -> int:
        return self._up_to_date()._sender.n_kept_

    @property
    def n_startup_(self) -> int:
        return getattr(self._up_to_date()._sender, "n_startup_", 0)
