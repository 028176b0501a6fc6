"""What one-pass corrected least squares holds between rows, and how it is stored or taken over from `fit`."""

import math

import numpy as np

from censorctl.estimators.core.stored_state import STORED_NAMES, State, fill, named_arrays
from censorctl.estimators.extensions.corrected.batch.solver import TableFit
from censorctl.estimators.extensions.corrected.batch.steps import Problem
from censorctl.estimators.extensions.corrected.stream import format_1
from censorctl.estimators.extensions.corrected.stream.runs import new_run
from censorctl.estimators.extensions.corrected.stream.solution import Solution, solve
from censorctl.estimators.extensions.corrected.stream.sweep import WEIGHT_PARTS, buffer_rows, new_block
from censorctl.estimators.extensions.sampled.base import SampledStream
from censorctl.estimators.extensions.sampled.row_sample import sample_table
from censorctl.estimators.shared.leverage_sketch import random_key
from censorctl.estimators.shared.robust_scale import new_scale, set_scale
from censorctl.numerics.arrays import Floats
from censorctl.numerics.pivoted_factor import Factored, from_triangle
from censorctl.numerics.simd import LANES, aligned_zeros, padded

# This much of the state is too large to copy for each batch in case it fails. It needs no copy: it is replaced
# at a block's end, and until then rows are only added after the waiting ones. `fit` never makes it.
_LARGE_STATE = ("_gram", "_factor", "_order", "_waiting", "_row_weights")


class StreamState(SampledStream):
    """The kept rows' factor, the rows that wait to join it, and the summed gradient of the rows not kept."""

    seed: int | None

    _STATE = ("_theta", "_key", "_block", "_scale", "_probes", "_gradient", "_run", *SampledStream._STATE)
    _ADDED_STATE = (
        "block",
        "scale",
        "probes",
        "gradient",
        "run",
        "gram",
        "factor",
        "order",
        "waiting",
        "notes",
    )
    _STORED_AS = STORED_NAMES | {"_row_weights": "_notes"}

    def get_state(self) -> State:
        state, rows = super().get_state(), self._waiting_rows()
        if not self.tau_outlier:
            # Their triangle has the same Gram matrix, so a stored state need hold no raw rows.
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        state["waiting"][: len(rows)] = rows
        # Earlier blocks and failed batches leave rows there.
        state["waiting"][len(rows) :] = state["notes"][len(rows) :] = 0
        return state

    def _start(self, features: int) -> None:
        super()._start(features)
        lanes = aligned_zeros(LANES + 2, padded(features + 2))
        self._probes, self._gradient = lanes[:LANES].ravel(), lanes[LANES]
        self._theta = lanes[LANES + 1, : padded(features)]
        self._key = np.array([random_key(self.seed)])
        self._block, self._scale, self._run = new_block(), new_scale(), new_run()
        self._triangle: Floats | None = None  # A curvature from `fit`, until a stream takes it up.
        self.n_passes_ = 1
        for name in _LARGE_STATE:
            self.__dict__.pop(name, None)

    def _make_large_state(self) -> None:
        features, width = self._require_rows(), len(self._gradient)
        self._gram, self._factor = np.zeros((width, width)), np.zeros((features, width))
        self._order = np.arange(features)
        if self.ridge:
            np.fill_diagonal(self._gram[:features, :features], self.ridge)
            np.fill_diagonal(self._factor[:, :features], math.sqrt(self.ridge))
        room = buffer_rows(features, bool(self.tau_outlier))
        self._waiting = np.zeros((room, width))
        self._row_weights = np.zeros((room if self.tau_outlier else 1, len(WEIGHT_PARTS)))

    def _open_stream(self) -> None:
        """Make what only a stream needs, starting from the curvature that `fit` left, if it did."""
        if "_gram" not in self.__dict__:
            self._make_large_state()
        if self._triangle is not None:
            factored = from_triangle(self._triangle, self._theta, len(self._gram))
            self._gram, self._factor, self._order = factored
            self._begin_block(self.n_seen_, solve(factored, self._gradient, self._key[0] - 1))
            self._triangle = None

    def _continue_from(self, fit: TableFit, rows: int) -> None:
        """Take a fit to a whole table as the state from which a stream goes on."""
        self._theta[: len(fit.coef)], self._triangle, self.n_passes_ = fit.coef, fit.triangle, fit.passes
        set_scale(self._scale, fit.sigma, rows)
        self._review["is_on"] = False
        kept = np.full(rows, len(fit.kept) == rows)
        if len(fit.kept) < rows:
            kept[fit.kept] = True
        self._kept_bits, self._weights = ((0, np.packbits(kept)),), (fit.weights,)
        self.n_seen_, self.n_kept_ = rows, len(fit.kept)

    def _sample_table(self, problem: Problem) -> None:
        """Sample the table that was fitted, so that a stream that goes on from it can review Huber's fit."""
        if self.tau_outlier:
            self._review["is_on"], self._review["fitted"] = True, len(problem.y)
            sample_table(self._row_sample, problem.X, problem.y)

    def _begin_block(self, seen: int, solution: Solution, waiting: int = 0) -> None:
        block = self._block[0]
        block["start"], block["rank"], block["waiting"], block["leverage_sum"] = (
            seen,
            solution.rank,
            waiting,
            0.0,
        )
        self._probes[:], self._run[:] = solution.probes, 0

    def _waiting_rows(self) -> Floats:
        return self._waiting[: self._block["waiting"][0]]

    def _factored(self) -> Factored:
        return Factored(self._gram, self._factor, self._order)

    def _large_state(self) -> State:
        return named_arrays({name: getattr(self, name) for name in _LARGE_STATE}, self._STORED_AS)

    def _state_arrays(self) -> State:
        self._open_stream()
        return super()._state_arrays() | self._large_state()

    def _migrate(self, released: State) -> None:
        for name in format_1.ATTRIBUTES:
            self.__dict__.pop(name, None)
        if self._triangle is None:
            self._triangle = format_1.triangle(released, self._require_rows())
            self._gradient[: self._features] = released["pending"][0, : self._features]

    def _resume(self) -> None:
        super()._resume()
        block, features = self._block[0], self._require_rows()
        if self._triangle is not None and (self._triangle.shape != (features, features) or block["waiting"]):
            raise ValueError("its triangle has the wrong shape")
        if self._triangle is None or "_gram" in self.__dict__:
            # A pickle's arrays may be read-only, shared with a copy, or of the wrong size.
            stored = named_arrays(self.__dict__, self._STORED_AS)
            self._make_large_state()
            fill(self._large_state(), stored, skip=())
            if not (0 <= block["waiting"] <= len(self._waiting) and 0 <= block["start"] <= self.n_seen_):
                raise ValueError("its counts disagree")
            if not np.array_equal(np.sort(self._order), np.arange(features)):
                raise ValueError("its order of columns is impossible")
