"""`bytes_sent`, and the errors at a receiver."""

import re

import numpy as np
import pytest

from censorctl.estimators import estimator_class, estimator_names
from censorctl.experiment.errors import InputError
from censorctl.experiment.measure.run import measure
from censorctl.experiment.measure.task import KEPT
from censorctl.link import Receiver, Sender, pack_estimate
from tests.experiment.conftest import rows_of

FIXED = "data: {rows: 2500, features: 3}\n"
MOVING = "data: {rows: 1000, features: 3, drift: {transition: 0.9, walk: 0.1, every: 50}}\n"
STATE = {"sigma": 1, "transition": 0.9, "walk": 0.1, "every": 50}


def numbers(experiment):
    return measure(experiment.plan, 0).numbers


@pytest.mark.parametrize(
    ("data", "name", "period", "options"),
    [
        (FIXED, "ac-rls", 1000, {}),
        (FIXED, "ac-rls", 1000, {"send_x": True, "precision": "float32"}),
        (MOVING, "event-kf", 50, {}),
    ],
)
def test_the_bytes_are_those_of_real_payloads_wherever_the_points_are(load, data, name, period, options):
    config = data + f"algorithms: { {'name': name, 'keep': 0.2} | options }\nmetric: [bytes_sent, mse]\n"
    X, y, theta = rows_of(load(config))
    parameters = {"keep": 0.2} | options | (STATE if data == MOVING else {"sigma": 1})
    sender, receiver, total = Sender(name, **parameters), Receiver(name, **parameters), 0
    for start in range(0, len(y), period):
        rows = slice(start, start + period)
        total += len(payload := sender.send(X[rows], y[rows]))
        receiver.receive(payload, None if options else X[rows])
    expected = total, np.sum((receiver.coef_ - theta[-1]) ** 2)
    for axis in ("", "sweep: {seed: 0}"):
        np.testing.assert_allclose(numbers(load(config + axis))[:2, 0, -1], expected)
    assert numbers(load(config + "sweep: {seed: 0}\naverage_last: 0.5"))[0, 0, 0] == total


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name in estimator_names() if estimator_class(name).has_receiver])
def test_every_receiver_has_the_errors_of_its_method_from_the_first_rows_on(load, name):
    level = ", keep: 0.2" * (name not in ("rls", "lms"))
    config = FIXED + f"algorithms: {{name: {name}{level}}}\ncurve: {{start: 2, points: 8}}\n"
    config += "metric: [mse, censoring_ratio"
    np.testing.assert_allclose(numbers(load(config + ", bytes_sent]"))[:2], numbers(load(config + "]"))[:2])


def test_counting_bytes_changes_no_other_metric(load):
    config = MOVING + "algorithms: [{name: ac-kf, keep: 0.2}, kf, {name: kf, keep: 0.2, label: uniform}]\n"
    config += "metric: [mse, a_priori_mse, update_rate"
    alone, linked = numbers(load(config + "]")), numbers(load(config + ", bytes_sent]"))
    np.testing.assert_allclose(linked[:3], alone[:3], rtol=1e-8)
    assert (np.diff(linked[3]) >= 0).all()
    assert linked[3, 1, -1] > 8 * 1000 > linked[3, 2, -1]


@pytest.mark.parametrize("send", ["rows", "estimate"])
def test_a_receiver_knows_only_what_was_sent_and_applies_the_transition_since(load, send):
    config = MOVING + f"algorithms: {{name: kf, send: {send}, send_every: 200}}\n"
    experiment = load(config + "metric: [mse, a_priori_mse]\ncurve: {start: 400, stop: 520, points: 2}")
    X, y, theta = rows_of(experiment)
    sent, P = np.zeros(3), 1e8 * np.eye(3)
    for row in range(400):
        if row and row % 50 == 0:
            sent, P = 0.9 * sent, 0.81 * P + 0.01 * np.eye(3)
        gain = P @ X[row] / (1 + X[row] @ P @ X[row])
        sent, P = sent + gain * (y[row] - X[row] @ sent), P - np.outer(gain, X[row] @ P)
    held = 0.9 ** (1 + np.arange(120) // 50)[:, None] * sent
    errors = y[400:520] - np.sum(X[400:520] * held, axis=1)
    expected = np.sum((held[-1] - theta[519]) ** 2), np.mean(errors**2)
    np.testing.assert_allclose(numbers(experiment)[:2, 0, 1], expected, rtol=1e-5)


def test_one_sweep_of_keep_holds_every_rival(load):
    algorithms = "[{name: kf, keep: 1, label: all}, {name: kf, label: some}, {name: ls, send: estimate}]"
    found = numbers(
        load(FIXED + f"algorithms: {algorithms}\nsweep: {{keep: [0.01, 0.1]}}\nmetric: [bytes_sent, mse]")
    )
    assert list(found[KEPT, 0]) == list(found[KEPT, 2]) == [1, 1]
    # Three numbers every 300 rows, or every 30, and after the last.
    assert list(found[0, 2] / len(pack_estimate(np.zeros(3)))) == [9, 84]
    np.testing.assert_allclose(found[1, 2], found[1, 0])


def test_a_users_class_sends_its_complex_estimate(load, tmp_path):
    (tmp_path / "mine.py").write_text("class A:\n def partial_fit(self, X, y): self.coef_ = [1j, 2, 3]")
    config = FIXED + "algorithms: {name: mine:A, send: estimate, send_every: 1000}\nmetric: [bytes_sent, mse]"
    theta = rows_of(experiment := load(config, "complex=true"))[2][0]
    expected = 3 * len(pack_estimate(np.zeros(6))), np.sum(abs(theta - [1j, 2, 3]) ** 2)
    np.testing.assert_allclose(numbers(experiment)[:2, 0, -1], expected)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("name: event-kf\n  keep: 0.1\n  send_x: true", "line 6: algorithms[0].send_x: "),
        ("name: kf\n  precision: half", "line 5: algorithms[0].precision: unknown value 'half'"),
        ("name: kf\n  send_every: 0", "line 5: algorithms[0].send_every: must be greater"),
        ("name: kf\n  send: estimate", "line 5: algorithms[0].send: needs 'send_every'"),
        ("name: kf\n  send: estimate\n  send_x: true", "line 6: algorithms[0].send_x: cannot go with"),
        ("name: nlms", "can 'send: estimate'"),
        ("name: uniform-ls\n  keep: 0.1", "line 4: algorithms[0]: metric bytes_sent follows one pass"),
    ],
)
def test_an_unsuitable_link_is_refused_by_its_line(load, entry, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(FIXED + f"metric: bytes_sent\nalgorithms:\n- {entry}")
