import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np

from censorctl import make_estimator

EXAMPLE = Path(__file__).parents[2] / "examples" / "loopback.py"


def test_a_killed_receiver_resumes_and_catches_up_over_a_socket():
    done = subprocess.run([sys.executable, EXAMPLE], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "resumes from row 1000." in done.stderr
    assert done.stderr.count("Refused: payload 25 is early") == 1

    example = runpy.run_path(str(EXAMPLE))
    rows = np.vstack(example["measurements"]())
    params = {name: value for name, value in example["SETTINGS"].items() if name != "send_x"}
    lines = done.stdout.splitlines()
    for line, count in zip(lines, (1250, 3000, 3000), strict=True):
        alone = make_estimator("ac-kf", **params).fit(rows[:count, :-1], rows[:count, -1])
        assert [float(word) for word in line.split(":")[1].split()] == [count, *alone.coef_]
