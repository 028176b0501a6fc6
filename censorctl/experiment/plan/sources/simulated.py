"""Sources whose rows are drawn anew for each run."""

from censorctl.data import public
from censorctl.data.download import fetch
from censorctl.data.drift import StateModel
from censorctl.data.noise import NoiseLaw
from censorctl.data.signals import Recording, linear_predictors, read_wav
from censorctl.data.source import Source, row_count
from censorctl.data.synthetic import HELD_OUT_ROWS, Synthetic
from censorctl.experiment.config.data_schema import Covariance, Drift, Input, Noise, Outliers
from censorctl.experiment.plan.sources.request import SourceRequest

# The defaults of `echo`. The decay of its impulse response, in samples, is also the default of `fir`.
_ECHO_TAPS, _ECHO_SNR_DB, _DECAY = 256, 30.0, 40.0
# Beyond this many decades of growth in theta, the noise in y is lost in rounding.
_MAX_DECADES = 12
_CONFLICTS = (
    ("sigma", "snr_db", "both set the size of the noise"),
    ("covariance", "input", "both describe the rows"),
    ("intercept", "input", "a delay line has no column of ones"),
    ("decay", "theta", "a given theta is used as it is"),
    ("nonzero", "theta", "a given theta is used as it is"),
)


def echo(request: SourceRequest) -> Source:
    data = request.data
    snr_db = _ECHO_SNR_DB if data.snr_db is None and data.sigma is None else data.snr_db
    data = data.model_copy(update={"features": data.features or _ECHO_TAPS, "snr_db": snr_db})
    return synthetic(request._replace(data=data), read_wav(fetch(public.SPEECH))[0])


def _recording(request: SourceRequest) -> Recording | None:
    if (wav := (request.data.input or Input()).wav) is None:
        return None
    try:
        recording, channels = read_wav(request.read("input", "wav"))
    except ValueError as error:
        raise request.error("input.wav", f"{wav}: {error}") from None
    if channels > 1:
        request.notices.append(f"{wav} has {channels} channels; the first is the input.")
    return recording


def synthetic(request: SourceRequest, recording: Recording | None = None) -> Source:
    data, recording = request.data, recording or _recording(request)
    is_filter = data.generator in ("fir", "echo")
    assert data.features is not None
    _check(request, data.features, recording is not None)
    covariance, noise, drift = data.covariance or Covariance(), data.noise or Noise(), data.drift or Drift()
    outliers, theta = data.outliers or Outliers(probability=0, sigma=0), request.theta(data.features)
    rows, held_out = _row_counts(request, data.features, recording)
    source = Synthetic(
        rows=rows,
        features=data.features,
        sigma=1.0 if data.sigma is None else data.sigma,
        dof=data.dof,
        scale=covariance.scale,
        rho=covariance.rho,
        intercept=bool(data.intercept),
        # At a smaller skew, subtracting the gamma variate's mean would cancel most of its digits.
        noise=NoiseLaw(noise.skew if abs(noise.skew) > 1e-6 else 0.0, noise.dof, noise.alpha),
        x_dependence=noise.x_dependence,
        outlier_probability=outliers.probability,
        outlier_sigma=outliers.sigma,
        state_model=_state_model(request, drift, data.features, rows),
        flips=tuple(drift.flip),
        changes=tuple(drift.changes),
        idle=tuple((idle.start, idle.stop, idle.active) for idle in data.idle),
        ar=_ar(request) if is_filter or data.input is not None else (),
        recording=recording,
        shuffle=bool(data.shuffle),
        theta=None if theta is None else tuple(theta.tolist()),
        decay=data.decay or (_DECAY if is_filter else None),
        nonzero=data.nonzero,
        held_out_rows=held_out,
        is_complex=bool(data.complex),
    )
    try:
        return source if data.snr_db is None else source.at_snr(data.snr_db)
    except ValueError as error:
        raise request.error("snr_db", error) from None


def _ar(request: SourceRequest) -> tuple[float, ...]:
    given = (request.data.input or Input()).ar or 0.0
    ar = tuple(given) if isinstance(given, list) else (given,)
    try:
        linear_predictors(ar)
    except ValueError as error:
        raise request.error("input.ar", error) from None
    return ar


def _state_model(request: SourceRequest, drift: Drift, features: int, rows: int) -> StateModel:
    for key, matrix in (("transition", drift.transition), ("walk", drift.walk)):
        if isinstance(matrix, list) and len(matrix) != features:
            size = len(matrix)
            raise request.error(f"drift.{key}", f"is {size} x {size}, but the data have {features} features")
    if drift.every is not None and drift.transition is None:
        raise request.error("drift.every", "needs drift.walk or drift.transition")
    for key, last in (("every", drift.every or 0), ("flip", max(drift.flip, default=0))):
        if last >= rows:
            raise request.error(f"drift.{key}", f"must be below the {rows:,} rows, or it has no effect")
    model = StateModel(1.0 if drift.transition is None else drift.transition, drift.walk, drift.every or 1)
    if (decades := model.decades_of_growth(rows)) > _MAX_DECADES:
        problem = f"is unstable: over {rows:,} rows it would multiply theta by 1e{decades:.0f}"
        raise request.error("drift.transition", problem)
    return model


def _check(request: SourceRequest, features: int, recorded: bool) -> None:
    data = request.data
    for first, second, reason in _CONFLICTS:
        if all(getattr(data, key) is not None and getattr(data, key) is not False for key in (first, second)):
            raise request.error(second, f"cannot go with {first}: {reason}")
    for index, idle in enumerate(data.idle):
        if idle.active > features:
            raise request.document.error(
                ("data", "idle", index, "active"), f"the data have only {features} features"
            )
    if (data.nonzero or 0) > features:
        raise request.error("nonzero", f"the data have only {features} features")
    if data.theta is not None and data.drift and data.drift.changes:
        raise request.error("theta", "cannot go with drift.changes, which draws theta anew")
    if data.shuffle and not recorded:
        raise request.error(
            "shuffle", "applies only to a recording; other inputs are drawn anew for each run"
        )
    if data.complex and recorded:
        raise request.error("complex", "does not apply to a recording, whose samples are real")
    if data.complex and data.noise and data.noise.skew:
        raise request.error("noise.skew", "cannot go with complex: circular noise has no skew")
    if recorded and data.dof is not None:
        raise request.error("dof", "does not apply to a recording; use generator 'fir'")
    if data.noise and data.noise.x_dependence and (recorded or (data.input and data.dof)):
        raise request.error("noise.x_dependence", "needs a Gaussian input")


def _row_counts(request: SourceRequest, features: int, recording: Recording | None) -> tuple[int, int]:
    """Return how many rows a run has, and how many are held out. A recording has to supply both."""
    data = request.data
    if recording is None:
        if data.rows is None:
            raise request.error("rows", f"this key is required for generator {data.generator!r}")
        return data.rows, row_count(data.held_out, data.rows) or HELD_OUT_ROWS
    most = len(recording.samples) - features + 1
    if most < (data.rows or 1):
        problem = f"the recording's {len(recording.samples):,} samples make only {max(most, 0):,} rows"
        raise request.error("rows" if data.rows else "features", problem)
    rows = data.rows or most
    if (held_out := row_count(data.held_out, rows)) >= rows:
        raise request.error("held_out", f"leaves none of the {rows:,} rows")
    return rows - held_out, held_out
