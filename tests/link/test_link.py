"""A receiver reaches the estimate that the method has in one place."""

import copy
import io
import pickle
import pickletools
import struct
import zlib

import numpy as np
import polars as pl
import pytest

from censorctl import NotFittedError, ParameterError, make_estimator
from censorctl.link import LinkError, Receiver, Sender, pack_estimate, unpack_estimate

from .methods import LEVEL, MOVING, SEVEN, cases, ends, everything, seven

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.BudgetWarning", "ignore::censorctl.PoorFitWarning")

CUTS = [0, 1, 2, 2, 9, 30, 31, 400, 401, 402, 1500, 3000]
VARIANTS = [
    ("kf", {"sigma": 1.0, **MOVING}),
    ("kf", LEVEL | MOVING | {"transition": 0.9 * np.eye(4)[::-1], "seed": None}),
    ("event-kf", {"sigma": 1.0, "keep": [0.05, 0.5]}),
    ("ac-kf", {"sigma": 1.0, "tau": 3.5, "ridge": 1.0, **MOVING}),
    ("rls", {"forgetting": 0.99}),
    ("lms", {}),
    ("ac-rls", LEVEL | {"forgetting": 0.99, "rule": "online"}),
    ("ac-rls", {"sigma": 1.0, "censoring_ratio": 0.9, "ridge": 2.0}),
    ("ac-lms", {"sigma": 1.0, "tau": 4.0, "schedule": "diminishing"}),
    ("efficient-ac-rls", {"keep": 0.01, "sigma": 1.0, "forgetting": 0.999}),
    ("weighted-ac-rls", {"keep": 0.1, "tau_outlier": 1.345}),
    ("weighted-ac-rls", {"keep": 0.2, "forgetting": 0.99, "ridge": 1.0}),
    ("sa-mle2", LEVEL | {"rule": "per-row"}),
    ("sa-mle", LEVEL),
]


def alone(name, params):
    return make_estimator(name, **{key: params[key] for key in params.keys() - {"send_x", "precision"}})


def assert_follows(name, params, stream, tolerance=1e-11):
    (sender, receiver), model = ends(name, params), alone(name, params)
    for X, y in stream:
        receiver.receive(sender.send(X, y), None if params["send_x"] else X)
        if params.get("precision") == "float32":
            X, y = X.astype(np.float32) if params["send_x"] else X, y.astype(np.float32)
        expected = sender if params.get("seed", 0) is None else model.partial_fit(X, y)
        assert (receiver.n_seen_, receiver.n_kept_) == (expected.n_seen_, expected.n_kept_)
        if len(X):
            assert sender.coef_.tolist() == expected.coef_.tolist()
            np.testing.assert_allclose(receiver.coef_, expected.coef_, rtol=tolerance, atol=tolerance)
    if hasattr(model, "every"):
        np.testing.assert_allclose(receiver.covariance_, expected.covariance_, rtol=tolerance)
    np.testing.assert_allclose(receiver.predict(X), X @ receiver.coef_, rtol=1e-5, atol=1e-5)


@cases([*SEVEN.items(), *VARIANTS])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_receiver_has_the_estimate_of_one_place(name, params, precision, batches):
    rounds_weights = name == "weighted-ac-rls" and precision == "float32"
    assert_follows(name, params | {"precision": precision}, batches(CUTS), 1e-6 if rounds_weights else 1e-11)


@cases([*SEVEN.items(), *VARIANTS[-4:-2]])
def test_it_follows_through_outliers_dead_rows_and_a_late_column(name, params, batches):
    [(X, y)] = batches([6000], 70 if "weighted" in name else 5)
    X[:3000, 1], X[:, 3], y[10:60] = 0, X[:, 0] - X[:, 2], 500
    X[2000:2500], y[2000:2500] = 0, 0
    assert_follows(name, params, zip(np.split(X, 12), np.split(y, 12), strict=True), 1e-8)


@pytest.mark.parametrize("cuts", [[6000], range(100, 6001, 100)])
@pytest.mark.parametrize("more", [{}, {"forgetting": 0.999, "ridge": 10.0}])
def test_it_follows_a_fit_that_restarts_after_a_burst_of_outliers(cuts, more, batches):
    [(X, y)], params = batches([6000]), {"keep": 0.1, "tau_outlier": 1.345, "send_x": True} | more
    X[:, 0], y[:200] = 1, -9999
    assert (alone("weighted-ac-rls", params).partial_fit(X, y)._sent_weights() < 0).any()
    assert_follows(
        "weighted-ac-rls", params, zip(np.split(X, cuts[:-1]), np.split(y, cuts[:-1]), strict=True)
    )


@seven
def test_the_receiver_follows_decisions_that_it_would_not_have_made(name, params, batches):
    [(X, y)], (sender, receiver) = batches([5000]), ends(name, params | {"send_x": False})
    other = X * (1 + 0.01 * np.random.default_rng(1).standard_normal(X.shape))  # Far more than rounding.
    receiver.receive(sender.send(X, y), other)
    assert alone(name, params).fit(other, y).kept_index_.tolist() != sender.kept_index_.tolist()
    assert receiver.kept_index_.tolist() == sender.kept_index_.tolist()
    np.testing.assert_allclose(receiver.coef_, sender.coef_, atol=0.05)


@seven
@pytest.mark.parametrize(("precision", "size"), [("float64", 8), ("float32", 4)])
def test_a_kept_row_costs_its_numbers_and_one_byte(name, params, precision, size, batches):
    sender = Sender(name, precision=precision, **params)
    total = sum(len(sender.send(X, y)) for X, y in batches(range(1000, 10_001, 1000)))
    numbers = 1 + 4 * params["send_x"] + (name == "weighted-ac-rls")
    assert total / sender.n_kept_ == pytest.approx(size * numbers + 1, abs=0.2)


def test_the_documented_layout():
    sender = Sender("ac-lms", sigma=1, tau=1, precision="float32")
    y = np.zeros(300)
    y[[298, 299]] = 2, -4
    settings = b'{"name": "ac-lms", "precision": "float32", "send_x": false, "sigma": 1.0, "tau": 1.0}'
    expected = b"\x10" + struct.pack("<I", zlib.crc32(settings)) + bytes([0, 1, 172, 2, 2, 170, 2, 0])
    expected += struct.pack("<2f", 2, -4)
    assert sender.send(np.ones((300, 1)), y) == expected + struct.pack("<I", zlib.crc32(expected))


def by_file(end, name, params):
    np.savez(file := io.BytesIO(), **end.get_state())
    with np.load(io.BytesIO(file.getvalue()), allow_pickle=False) as state:
        return type(end)(name, **params).set_state(state)


@seven
@pytest.mark.parametrize(
    "resume", [by_file, lambda end, *_: pickle.loads(pickle.dumps(end)), lambda end, *_: copy.copy(end)]
)
def test_both_ends_resume_anywhere(name, params, resume, batches):
    (sender, receiver), (steady_sender, steady_receiver) = ends(name, params), ends(name, params)
    for X, y in batches(CUTS):
        sender, receiver = resume(sender, name, params), resume(receiver, name, params)
        payload = sender.send(X, y)
        assert payload == steady_sender.send(X, y)
        assert everything(receiver.receive(payload, X)) == everything(steady_receiver.receive(payload, X))


def test_a_pickle_names_only_public_paths(batches):
    sender = Sender("ac-kf", **SEVEN["ac-kf"])
    sender.send(*batches([50])[0])
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(sender)) if isinstance(word, str)]
    assert [word for word in words if word.startswith("censorctl")] == ["censorctl.link"]


def test_an_unsuitable_state_is_refused(batches):
    (sender, receiver), [(X, y)] = ends("ac-rls", LEVEL), batches([50])
    receiver.receive(sender.send(X, y), X)
    before = everything(sender)
    for state, said in [
        (receiver.get_state(), "a receiver's"),
        (Sender("ac-rls", sigma=2, keep=0.1).get_state(), "other parameters"),
        (make_estimator("ac-rls", **LEVEL).fit(X, y).get_state(), "not that of a Sender"),
        (sender.get_state() | {"link": list("abcde")}, "not that of a Sender"),
        (sender.get_state() | {"theta": np.zeros(3)}, "malformed"),
    ]:
        with pytest.raises(ValueError, match=said):
            sender.set_state(state)
    assert everything(sender) == before


@pytest.mark.parametrize("end", [Sender, Receiver])
@pytest.mark.parametrize(
    ("name", "params", "parameter"),
    [
        ("event-kf", {"send_x": True}, "send_x"),
        ("sa-mle2", {"send_x": True}, "send_x"),
        ("ac-rls", {"send_x": "no"}, "send_x"),
        ("ac-rls", {"precision": "float16"}, "precision"),
        ("ac-rls", {"passes": 2}, "passes"),
        ("ac-rls", {"walk": 0.1}, "walk"),
        ("rac-rls", {}, "name"),
        ("uniform-ls", {}, "name"),
    ],
)
def test_what_a_link_cannot_do_is_refused_by_name(end, name, params, parameter):
    with pytest.raises(ParameterError, match=name if parameter == "name" else parameter) as raised:
        end(name, **LEVEL, **params)
    assert raised.value.parameter == parameter


@seven
def test_bad_rows_change_neither_end(name, params, batches):
    (sender, receiver), [first, (X, y)] = ends(name, params | {"precision": "float32"}), batches([200, 400])
    with pytest.raises(NotFittedError):
        receiver.predict(X)
    receiver.receive(sender.send(*first), first[0])
    before = everything(sender), everything(receiver)
    for bad, said in [((X, y + np.nan), "NaN"), ((X, y * 1e40), "float32"), ((X * 1j, y), "real|complex")]:
        with pytest.raises(ValueError, match=said):
            sender.send(*bad)
    assert everything(sender) == before[0]
    payload = sender.send(X, y)
    wrong = [(None, "pass the batch's X"), (X[1:], "shape"), (X[:, 1:], "shape"), (X + np.nan, "NaN")]
    for bad, said in [] if params["send_x"] else [*wrong, (X * 1e200, "not those")]:
        with pytest.raises(ValueError, match=said):
            receiver.receive(payload, bad)
        assert everything(receiver) == before[1]
    np.testing.assert_allclose(receiver.receive(payload, X).coef_, sender.coef_, rtol=1e-6)


@pytest.mark.parametrize("send_x", [False, True])
def test_a_frames_columns_are_matched_by_name(send_x, batches):
    sender, receiver = ends("ac-rls", LEVEL | {"send_x": send_x})
    for (X, y), order in zip(batches([100, 200]), ("abcd", "dacb"), strict=True):
        frame = pl.DataFrame(X, schema=list("abcd")).select(list(order))
        receiver.receive(sender.send(frame, y), frame)
    assert receiver.coef_.tolist() == sender.coef_.tolist()


def test_equal_numbers_are_equal_settings(batches):
    [(X, y)] = batches([100])
    sender = Sender("AC-KF", sigma=1, censoring_ratio=0.9, transition=np.eye(4, dtype=int), every=1)
    receiver = Receiver("ac-kf", sigma=1.0, keep=0.1, transition=np.eye(4).tolist())
    assert receiver.receive(sender.send(X, y), X).n_seen_ == 100


def test_an_estimate_crosses_alone():
    payload = pack_estimate([0.1, 2], "float32")
    assert unpack_estimate(payload).tolist() == [float(np.float32(0.1)), 2]
    assert len(pack_estimate(np.ones(10))) == 11 + 80
    for call in (lambda: unpack_estimate(payload[:-1]), lambda: Receiver("rls").receive(payload)):
        with pytest.raises(LinkError):
            call()
