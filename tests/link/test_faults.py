"""A bad payload raises LinkError and leaves the receiver as it was. A snapshot brings it back."""

import copy
import json
import tracemalloc
import zlib

import numpy as np
import pytest

from censorctl.link import LinkError, Receiver, Sender, payloads

from .methods import LEVEL, ends, everything, seven

pytestmark = pytest.mark.filterwarnings("ignore::censorctl.BudgetWarning")


def assert_refused(receiver, payload, X, said=None):
    before = everything(receiver)
    with pytest.raises(LinkError, match=said):
        receiver.receive(payload, X)
    assert everything(receiver) == before


def sealed(data):
    return bytes(data) + zlib.crc32(data).to_bytes(4, "little")


@seven
def test_payloads_out_of_turn_are_refused_and_a_snapshot_mends_it(name, params, batches):
    (sender, receiver), stream = ends(name, params), batches([100, 200, 200, 300, 400, 500])
    early = sender.snapshot()
    sent = [(sender.send(X, y), X) for X, y in stream[:4]]
    assert_refused(receiver, *sent[1], "payload 1 is early")
    for k in range(3):
        receiver.receive(*sent[k])
        assert_refused(receiver, *sent[k], "repeated")
    assert_refused(receiver, early, None, "out of date")
    stale, (X, y) = sender.snapshot(), stream[4]
    assert_refused(receiver, sender.send(X, y), X, "one before it was lost")

    snapshot, (X, y) = sender.snapshot(), stream[5]
    payload = sender.send(X, y)
    for each in (receiver, Receiver(name, **params)):
        assert each.receive(snapshot).receive(snapshot).n_seen_ == 400
        np.testing.assert_allclose(each.receive(payload, X).coef_, sender.coef_, rtol=1e-12)
        assert_refused(each, stale, None, "out of date")


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("weighted-ac-rls", {"keep": 0.5, "tau_outlier": 1.345}),
        ("ac-kf", LEVEL | {"transition": 0.9 * np.eye(70)[::-1], "every": 500}),
        ("sa-mle2", LEVEL | {"warmup": 80}),
        ("ac-lms", LEVEL),
    ],
)
def test_a_wide_snapshot_is_small_and_is_taken(name, params, batches):
    (sender, receiver), [first, (X, y)] = ends(name, params), batches([3000, 4000], 70)
    sender.send(*first)
    snapshot = sender.snapshot()
    assert len(snapshot) < 20 * 70**2
    np.testing.assert_allclose(receiver.receive(snapshot).receive(sender.send(X, y), X).coef_, sender.coef_)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("ac-kf", {}),
        ("ac-rls", {"sigma": 1.0000001}),
        ("ac-rls", {"rule": "online"}),
        ("ac-rls", {"send_x": True}),
        ("ac-rls", {"precision": "float32"}),
    ],
)
def test_payloads_made_under_other_settings_are_refused(name, changes, batches):
    (sender, receiver), other = ends("ac-rls", LEVEL), Sender(name, **LEVEL | changes)
    for X, y in batches([100, 200]):
        assert_refused(receiver, other.send(X, y), X, "other parameters")
        assert_refused(receiver, other.snapshot(), X, "other parameters")
        receiver.receive(sender.send(X, y), X)


def test_another_sender_is_refused_until_its_snapshot(batches):
    (sender, receiver), other = ends("ac-rls", LEVEL), Sender("ac-rls", **LEVEL)
    [(X, y)] = batches([100])
    other.send(X, -y)
    behind = other.snapshot()
    receiver.receive(sender.send(X, y), X)
    assert_refused(receiver, payload := other.send(X, y), X, "another sender")
    receiver.receive(sender.send(X, y), X)
    assert receiver.receive(behind).receive(payload, X).coef_.tolist() == other.coef_.tolist()


def test_a_sender_that_goes_back_to_a_save_takes_the_receiver_with_it(batches):
    (sender, receiver), [first, *later] = ends("ac-rls", LEVEL), batches([100, 200, 300])
    receiver.receive(sender.send(*first), first[0])
    saved = sender.get_state()
    for _ in range(2):
        for X, y in later:
            receiver.receive(sender.send(X, y), X)
        sender = Sender("ac-rls", **LEVEL).set_state(saved)
        assert receiver.receive(sender.snapshot()).n_seen_ == 100


@pytest.mark.parametrize("resumes_again", [False, True])
def test_a_late_snapshot_is_refused_however_often_the_ends_resume(resumes_again, batches):
    (sender, receiver), stale = ends("ac-rls", LEVEL), []
    for X, y in batches([100, 200, 300, 400]):
        stale.append(sender.snapshot())
        sender = copy.copy(sender) if resumes_again else sender
        receiver.receive(sender.send(X, y), X)
        sender, receiver = copy.copy(sender), copy.copy(receiver)
        for snapshot in stale:
            assert_refused(receiver, snapshot, None, "out of date")


def test_every_cut_and_every_flipped_bit_is_refused(batches):
    (sender, receiver), [first, (X, y)] = ends("ac-rls", LEVEL), batches([100, 200])
    receiver.receive(sender.send(*first), first[0])
    payload = sender.send(X, y)
    number = int.from_bytes(payload)
    flipped = [(number ^ 1 << k).to_bytes(len(payload)) for k in range(8 * len(payload))]
    for bad in [*flipped, *(payload[:k] for k in range(len(payload))), payload + b"\0", 2 * payload]:
        assert_refused(receiver, bad, X, "damaged or cut short")
    assert_refused(receiver, payload.hex(), X, "must be bytes")
    assert_refused(receiver, sealed(b"\x20" + payload[1:-4]), X, "format 2")
    assert receiver.receive(memoryview(payload), X).n_seen_ == 200


@seven
@pytest.mark.parametrize("kind", ["first", "later", "snapshot"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_fuzzed_payloads_with_a_right_checksum_are_learned_or_refused(name, params, kind, batches):
    (sender, ready), [first, (X, y)] = ends(name, params), batches([60, 120])
    if kind != "first":
        ready.receive(sender.send(*first), first[0])
    payload = sender.send(X, y)
    payload = sender.snapshot() if kind == "snapshot" else payload
    rng, refused, receiver = np.random.default_rng(0), 0, copy.copy(ready)
    before = everything(receiver)
    for _ in range(100):
        data = bytearray(payload[:-4])
        at = int(rng.integers(5, 20 if rng.random() < 0.4 else len(data)))
        size = int(rng.integers(1, 4))
        data[at : at + size] = rng.bytes(size if rng.random() < 0.7 else int(rng.integers(6)))
        try:
            receiver.receive(sealed(data), X)
        except LinkError:
            refused += 1
            assert everything(receiver) == before
        else:
            assert all(not np.isnan(array).any() for array in receiver.get_state().values())
            receiver = copy.copy(ready)
    assert 20 < refused < 100


def forged_rows(sender, *counts, rest=b""):
    return payloads.pack_frame(payloads.ROWS, sender._previous, 0, payloads._varints(*counts), rest)


def forged_snapshot(sender, features):
    state = sender.get_state()
    header = json.loads(state["header"].tobytes()) | {"features": features}
    state |= {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "more": np.zeros(features, np.uint8),
    }
    state["counts"][0] = features
    return payloads.pack_frame(payloads.SNAPSHOT, 0, 1, payloads.pack_state(state))


def test_a_small_payload_cannot_claim_much_memory(batches):
    sender, receiver = ends("ac-rls", LEVEL | {"send_x": True})
    claims = [(5000, 10, 0), (10**9, 1, 1), (4, 10**9, 10**9), (4, 10**9, 10**8), (4, 2**62, 0), (0, 1, 0)]
    forged = [forged_rows(sender, *claim, rest=bytes(32)) for claim in claims]
    silence = forged_rows(sender, 4, 2**31, 0, rest=bytes(32))
    for contents in (b'[["a","<f8",[1000000000]]]', b'[["a","|O",[1]]]', b'[["a","<f8",[-1]]]', b"[" * 5000):
        forged.append(
            payloads.pack_frame(payloads.SNAPSHOT, 0, 0, payloads._varints(len(contents)), contents)
        )
    for sessions in ([2**40], [1, 2**32], [17] * 18):
        body = payloads._varints(*sessions, 4, 1, 0), bytes(32)
        forged.append(payloads.pack_frame(payloads.SESSIONS_AND_ROWS, sender._previous, 0, *body))
    copy.copy(receiver).receive(sender.send(*batches([200])[0]))  # Loads the kernels.
    forged.append(forged_snapshot(sender, 5000))
    tracemalloc.start()
    for payload in forged:
        assert_refused(receiver, payload, None, "malformed")
    assert receiver.receive(silence).n_seen_ == 2**31
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000
