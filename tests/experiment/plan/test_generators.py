import re
import wave

import numpy as np
import pandas as pd
import pytest

from censorctl.experiment.errors import InputError

SAMPLES = np.array([0, 8192, -16384, 4096, 0, -8192, 16384, 2048], dtype="<i2")
CHANNEL = """\
import numpy as np

class Channel:
    def __init__(self, taps, noise=0.5, rows=40):
        self.taps, self.sigma, self.rows = taps, noise, rows

    def sample(self, rng):
        X, theta = rng.standard_normal((self.rows, self.taps)), np.arange(1.0, self.taps + 1)
        return X, X @ theta + self.sigma * rng.standard_normal(self.rows), theta
"""


@pytest.fixture
def source(load, tmp_path):
    """Return a function from a `data` section to its source. A few files lie beside the config."""
    with wave.open(str(tmp_path / "s.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(SAMPLES.tobytes())
    (tmp_path / "t.csv").write_text("x,y\n" + "".join(f"{x},{2 * x + 1 + (-1) ** x}\n" for x in range(10)))
    (tmp_path / "theta.txt").write_text("# The truth\n1\n2\n", encoding="utf-8-sig")
    np.save(tmp_path / "theta.npy", [1, 2])
    (tmp_path / "my_data.py").write_text(CHANNEL)
    return lambda data: load(f"algorithms: [rls]\ndata: {{{data}}}\n").plan.points[0].source


def rows_of(source, run=0):
    return [np.concatenate(part) for part in zip(*source.blocks(0, run), strict=True)]


def test_a_recording_is_filtered_by_convolution(source):
    made = source(
        "generator: fir, features: 3, input: {wav: s.wav}, theta: [1, 0.5, -2], sigma: 0, held_out: 2"
    )
    expected = np.convolve(SAMPLES / 32768, [1, 0.5, -2], "valid")
    np.testing.assert_allclose(rows_of(made)[1], expected[:4])
    np.testing.assert_allclose(made.held_out(0, 0).y, expected[4:])


def test_the_echo_is_speech_through_a_decaying_path_at_30_db(source, shared_data):
    shared_data("wide/cmu_arctic_us_aew_a0001.wav")
    X, y, theta = rows_of(source("generator: echo"))
    assert X.shape == (62_081 - 255, 256)
    echo = X @ theta[0]
    assert np.mean((y - echo) ** 2) / np.mean(echo**2) == pytest.approx(1e-3, rel=4 * np.sqrt(2 / len(y)))
    # The logarithm of |N(0, 1)| has standard deviation 1.11, and the taps' numbers 74.
    slope = np.polyfit(np.arange(256), np.log(np.abs(theta[0])), 1)[0]
    assert slope == pytest.approx(-1 / 40, abs=4 * 1.11 / 74 / np.sqrt(256))


@pytest.mark.parametrize("theta", ["[1, 2]", "theta.txt", "theta.npy"])
def test_a_file_takes_a_true_parameter(source, theta):
    made = source(f"generator: file, path: t.csv, target: y, theta: {theta}")
    assert (made.truth_is_known, list(rows_of(made)[2][0]), made.sigma) == (True, [1, 2], 1)
    assert not source("generator: file, path: t.csv, target: y").truth_is_known


@pytest.mark.parametrize("shuffle", ["true", "false"])
def test_held_out_rows_of_a_file_reach_neither_a_run_nor_the_reference(source, shuffle):
    made = source(f"generator: file, path: t.csv, target: y, held_out: 0.3, shuffle: {shuffle}")
    for run in (0, 1):
        (X, y, theta), unseen = rows_of(made, run), made.held_out(0, run)
        assert (len(unseen.y), sorted([*X[:, 1], *unseen.X[:, 1]])) == (3, list(range(10)))
        np.testing.assert_allclose(theta[0], np.linalg.lstsq(X, y)[0])


def test_a_users_generator_gets_every_other_key_and_new_numbers_for_each_run(source, tmp_path):
    data = "generator: 'my_data:Channel', taps: 3, noise: 0.25, rows: 20, held_out: 5"
    made = source(data)
    assert (made.rows, made.features, made.sigma, len(made.held_out(0, 0).y)) == (15, 3, 0.25, 5)
    assert np.array_equal(rows_of(made)[1], rows_of(made)[1])
    assert not np.array_equal(rows_of(made)[1], rows_of(made, run=1)[1])
    (tmp_path / "my_data.py").write_text(CHANNEL + "# edited\n")
    assert source(data).digest() != made.digest()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("np.arange", "np.arrange", "(my_data.py, line 8)"),
        ("return X,", "return X, X,", "must return X, y and the true theta"),
        (", theta\n", ", theta[1:]\n", "not (40, 3), (40,) and (2,)"),
        ("return X,", "return X * np.nan,", "NaN or infinity in X"),
        ("return X,", "return X.astype(str),", "arrays of numbers"),
        ("def sample", "def draw", "has no method sample(rng)"),
        ("taps, noise=", "tap, noise=", "data.taps: unknown key for my_data:Channel. Did you mean 'tap'?"),
    ],
)
def test_a_fault_in_a_users_generator_is_named_before_any_work(source, tmp_path, old, new, message):
    (tmp_path / "my_data.py").write_text(CHANNEL.replace(old, new))
    with pytest.raises(InputError, match=f"my.yaml, line 2: .*{re.escape(message)}"):
        source("generator: 'my_data:Channel', taps: 3")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sigma: 1, snr_db: 20", "data.snr_db: cannot go with sigma"),
        ("input: pink", "data.input: write white"),
        ("input: {ar: 1}", "data.input.ar: is unstable"),
        ("input: {wav: none.wav}", "data.input.wav: there is no file 'none.wav'"),
        ("input: {wav: t.csv}", "data.input.wav: t.csv: not a WAV file"),
        ("input: {wav: s.wav}", "data.rows: the recording's 8 samples make only 6 rows"),
        ("noise: {dof: 3, alpha: 1}", "data.noise.alpha: two laws"),
        ("nonzero: 4", "data.nonzero: the data have only 3"),
        ("theta: [1, 2]", "data.theta: has 2 numbers, but the data have 3"),
        ("theta: [1, a, 2]", "data.theta: must be a list of finite numbers"),
        ("theta: t.csv", "data.theta: t.csv must hold nothing but numbers"),
        ("input: {ar: [0.8, 0.2]}", "data.input.ar: is unstable"),
        ("input: {ar: [0.7, 0.2, 0.1]}", "data.input.ar: is unstable"),
        ("input: {ar: [0.1, -1.2]}", "data.input.ar: is unstable"),
        ("input: {ar: []}", "data.input.ar: needs between 1 and"),
        ("input: {ar: [0.1, true]}", "data.input.ar[1]: must be a finite number"),
        ("drift: {flip: [100]}", "data.drift.flip: must be below the 100 rows"),
        ("drift: {flip: [5, 5]}", "data.drift.flip: lists a row twice"),
        ("drift: {flips: [5]}", "data.drift.flips: unknown key. Did you mean 'flip'?"),
        ("drift: {every: 5}", "data.drift.every: needs drift.walk or drift.transition"),
        ("drift: {walk: 1, every: 100}", "data.drift.every: must be below the 100 rows"),
        ("drift: {walk: -1}", "data.drift.walk: must be a standard deviation of at least 0"),
        (
            "drift: {walk: [[1, 2], [2, 1]]}",
            "data.drift.walk: must be a standard deviation of at least 0, or a cov",
        ),
        ("drift: {walk: [[1, 0], [0.5, 1]]}", "data.drift.walk: must be a standard deviation"),
        ("drift: {walk: [[1, 0], [0, 1]]}", "data.drift.walk: is 2 x 2, but the data have 3 features"),
        ("drift: {transition: [1, 1, 1]}", "data.drift.transition: must be a number, or a square matrix"),
        ("drift: {transition: [[1, 0], [0, .nan]]}", "data.drift.transition[1][1]: must be a finite number"),
        (
            "drift: {transition: -2}",
            "data.drift.transition: is unstable: over 100 rows it would multiply theta by 1e30",
        ),
        ("theta: [1, 2j, 3]", "data.theta: has complex numbers, but the data are real"),
        ("complex: true, noise: {skew: 1}", "data.noise.skew: cannot go with complex"),
        ("complex: true, input: {wav: s.wav}", "data.complex: does not apply to a recording"),
        ("tune_rows: 10", "data.tune_rows: does not apply to generator 'fir'"),
        ("shuffle: true", "data.shuffle: applies only to a recording"),
    ],
)
def test_a_bad_filter_is_refused_by_line_and_key(source, keys, message):
    with pytest.raises(InputError, match=f"my.yaml, line 2: {re.escape(message)}"):
        source(f"generator: fir, rows: 100, features: 3, {keys}")


def test_the_keys_of_a_state_space_model_reach_the_rows_and_the_estimators(source):
    drift = "{transition: [[0, 1], [-1, 0]], every: 2, flip: 5}"
    made = source(f"rows: 7, features: 2, theta: [1, 2], drift: {drift}")
    assert rows_of(made)[2].tolist() == [[1, 2], [1, 2], [2, -1], [2, -1], [-1, -2], [1, 2], [2, -1]]
    assert made.dynamics == {"transition": [[0, 1], [-1, 0]], "walk": 0, "every": 2}
    assert source("rows: 7, features: 2, drift: {flip: 3}").dynamics == {}


@pytest.mark.parametrize("theta", ["[1+2j, -0.5]", "taps.txt", "taps.npy"])
def test_complex_taps_filter_by_convolution_with_no_conjugate(source, tmp_path, theta):
    (tmp_path / "taps.txt").write_text("1+2j, -0.5")
    np.save(tmp_path / "taps.npy", [1 + 2j, -0.5])
    X, y, _ = rows_of(
        source(f"generator: fir, complex: true, rows: 9, features: 2, sigma: 0, theta: {theta}")
    )
    assert X.imag.all()
    np.testing.assert_allclose(y, np.convolve([X[0, 1], *X[:, 0]], [1 + 2j, -0.5], "valid"))


def test_complex_is_refused_by_name_where_the_rows_are_real(source):
    for data in ("generator: echo", "generator: wine", "generator: 'my_data:Channel', taps: 2"):
        with pytest.raises(InputError, match=r"line 2: data\.complex: "):
            source(f"{data}, complex: true")
    assert not source("generator: file, path: t.csv, target: y, complex: false").is_complex


@pytest.mark.parametrize("key", ["", ", complex: true"])
def test_a_users_generator_is_complex_if_it_returns_complex_numbers(source, tmp_path, key):
    (tmp_path / "my_data.py").write_text(CHANNEL.replace("self.taps + 1)", "self.taps + 1) * 1j"))
    made = source(f"generator: 'my_data:Channel', taps: 2, noise: 0{key}")
    X, y, theta = rows_of(made)
    assert (made.is_complex, X.dtype, list(theta[0])) == (True, complex, [1j, 2j])
    np.testing.assert_allclose(y, X @ [1j, 2j])


@pytest.mark.parametrize("ending", ["\n", ", None\n"])
def test_least_squares_stands_in_where_a_users_generator_has_no_theta(source, tmp_path, ending):
    (tmp_path / "my_data.py").write_text(CHANNEL.replace(", theta\n", ending))
    made = source("generator: 'my_data:Channel', taps: 2, held_out: 10")
    X, y, theta = rows_of(made, run=1)
    assert (made.truth_is_known, len(y)) == (False, 30)
    np.testing.assert_allclose(theta[0], np.linalg.lstsq(X, y)[0])


@pytest.mark.parametrize("shuffle", ["true", "false"])
def test_tuning_rows_are_not_reported(source, shuffle):
    made = source(f"generator: file, path: t.csv, target: y, tune_rows: 0.4, shuffle: {shuffle}")
    tuned, reported = (
        rows_of(part, run)[0][:, 1].tolist() for run, part in enumerate([made.for_tuning(), made])
    )
    assert (len(tuned), sorted(tuned + reported)) == (4, list(range(10)))
    assert (tuned + reported == list(range(10))) == (shuffle == "false")
    for count in (1, 9, 10):
        with pytest.raises(InputError, match=r"line 2: data\.tune_rows: "):
            source(f"generator: file, path: t.csv, target: y, tune_rows: {count}")


def test_the_amplifier_is_a_memory_polynomial_with_the_known_residual(source, shared_data):
    u = pd.read_csv(shared_data("signals/train_input.csv.gz")).to_numpy() @ [1, 1j]
    made = source("generator: amplifier")
    X, y, theta = rows_of(made)
    assert (made.is_complex, X.shape) == (True, (58_980 - 7, 24))
    np.testing.assert_allclose(X[3], [u[10 - m] * abs(u[10 - m]) ** k for k in (0, 2, 4) for m in range(8)])
    np.testing.assert_allclose(theta[0], np.linalg.lstsq(X, y)[0], rtol=1e-6)
    assert 10 * np.log10(np.mean(abs(y) ** 2) / made.sigma**2) == pytest.approx(31.7, abs=0.05)
    with pytest.raises(InputError, match=r"data\.complex: the amplifier data are complex"):
        source("generator: amplifier, complex: false")


@pytest.mark.parametrize(("key", "target"), [("", "CO(GT)"), (", target: no2", "NO2(GT)")])
def test_the_air_data_are_the_complete_rows_scaled_by_the_first_500(source, shared_data, key, target):
    frame = pd.read_csv(shared_data("tall/AirQualityUCI.csv"), sep=";", decimal=",")
    frame = frame[[*frame.filter(like="PT08"), "T", "RH", target]].replace(-200, np.nan).dropna()
    X, y, _ = rows_of(source(f"generator: air{key}"))
    assert (X[:, 0] == 1).all()
    expected = (frame - frame[:500].mean()) / frame[:500].std(ddof=0)
    np.testing.assert_allclose(np.column_stack([X[:, 1:], y]), expected, atol=1e-12)
