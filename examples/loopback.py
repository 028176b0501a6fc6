"""Track a moving state over a loopback socket, with a receiver that is killed and started again.

    python examples/loopback.py                      the whole demonstration
    python examples/loopback.py send                 reads lines of x and y, and prints its port
    python examples/loopback.py receive PORT FILE    prints its estimate, and saves itself in FILE

Each payload goes after its length. The receiver answers with one byte: it took the payload, or it needs a snapshot.
"""

import itertools
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from censorctl.link import LinkError, Receiver, Sender

BATCH = 50
SETTINGS = {"sigma": 1.0, "transition": 0.99, "walk": 0.03, "every": BATCH, "keep": 0.1, "send_x": True}
TAKEN, REFUSED = b"+", b"?"


def deliver(connection, payload):
    """Send a payload, and say whether the receiver took it."""
    connection.sendall(len(payload).to_bytes(4, "little") + payload)
    if not (answer := connection.recv(1)):
        raise ConnectionError
    return answer == TAKEN


def send():
    sender = Sender("ac-kf", **SETTINGS)
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(server.getsockname()[1], flush=True)
        connection = server.accept()[0]
        while lines := list(itertools.islice(sys.stdin, BATCH)):
            rows = np.loadtxt(lines, ndmin=2)
            payload = sender.send(rows[:, :-1], rows[:, -1])
            while True:
                try:
                    if deliver(connection, payload) or deliver(connection, sender.snapshot()):
                        break
                    sys.exit("The receiver refuses a snapshot.")
                except ConnectionError:
                    connection.close()
                    connection = server.accept()[0]
        connection.close()
    print(sender.n_seen_, *sender.coef_)


def receive(port, file):
    receiver, file = Receiver("ac-kf", **SETTINGS), Path(file)
    if file.exists():
        with np.load(file) as state:
            receiver.set_state(state)
        print(f"The receiver resumes from row {receiver.n_seen_}.", file=sys.stderr)
    with (
        socket.create_connection(("127.0.0.1", int(port))) as connection,
        connection.makefile("rb") as stream,
    ):
        while length := int.from_bytes(stream.read(4), "little"):
            try:
                receiver.receive(stream.read(length))
            except LinkError as error:
                print(f"Refused: {error}", file=sys.stderr)
                connection.sendall(REFUSED)
                continue
            if (
                receiver.n_seen_ % (10 * BATCH) == 0
            ):  # By way of another name, so that a kill leaves a whole file.
                np.savez(file.with_suffix(".new.npz"), **receiver.get_state())
                file.with_suffix(".new.npz").replace(file)
            connection.sendall(TAKEN)
            print(receiver.n_seen_, *receiver.coef_, flush=True)


def measurements(steps=60):
    """Return each step's rows of x and y, for a state of three numbers."""
    rng, theta, batches = np.random.default_rng(0), np.zeros(3), []
    for _ in range(steps):
        theta = SETTINGS["transition"] * theta + SETTINGS["walk"] * rng.standard_normal(3)
        X = rng.standard_normal((BATCH, 3))
        batches.append(np.column_stack([X, X @ theta + rng.standard_normal(BATCH)]))
    return batches


def demonstrate():
    def start(*arguments):
        command = [sys.executable, __file__, *arguments]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    with tempfile.TemporaryDirectory() as folder, start("send") as sender:
        port, batches = sender.stdout.readline().strip(), measurements()
        try:
            for part in (batches[:25], batches[25:]):
                with start("receive", port, f"{folder}/receiver.npz") as receiver:
                    for batch in part:
                        np.savetxt(sender.stdin, batch)
                        sender.stdin.flush()
                        if not (latest := receiver.stdout.readline()):
                            sys.exit("The receiver has failed.")
                    receiver.kill()
                print("receiver, when killed:", latest, end="")
            print("sender, at the end:", sender.communicate()[0], end="")
        finally:
            sender.kill()


if __name__ == "__main__":
    role, *arguments = sys.argv[1:] or ["demonstrate"]
    {"send": send, "receive": receive, "demonstrate": demonstrate}[role](*arguments)
