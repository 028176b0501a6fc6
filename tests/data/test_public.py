import gzip
import hashlib
import http.server
import io
import threading
import zipfile

import numpy as np
import pooch
import pytest

from censorctl.data import download, public
from censorctl.data.download import DataUnavailableError, PublicFile, fetch
from censorctl.data.observed import observe

TABLE = b"".join(b"%d,%d\n" % (row, row**2) for row in range(300))


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, TABLE)
    return content.getvalue()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Return a function that has a loopback server give these answers in turn: bodies, or HTTP statuses."""
    answers = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = answers.pop(0) if answers else 404
            self.send_response(answer if isinstance(answer, int) else 200)
            self.end_headers()
            self.wfile.write(b"" if isinstance(answer, int) else answer)

    def serve(*given):
        answers.extend(given)
        addresses = tuple(f"http://127.0.0.1:{server.server_port}/{name}" for name in ("one", "two"))
        return PublicFile("t.csv", hashlib.sha256(TABLE).hexdigest(), addresses)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(download, "_PAUSES", (0, 0))
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CENSORCTL_OFFLINE")
        monkeypatch.delenv("CENSORCTL_DATA", raising=False)
        yield serve
        server.shutdown()


@pytest.mark.parametrize(
    "answers",
    [[TABLE], [gzip.compress(TABLE)], [b"<html>moved</html>", zipped("folder/t.csv")], [503, 503, TABLE]],
    ids=["plain", "gzip", "zip at the second address", "busy"],
)
def test_a_download_is_unpacked_and_cached(served, answers):
    file = served(*answers)
    assert fetch(file) == TABLE
    assert fetch(file) == TABLE  # The server has no answer left.


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([TABLE + b"1"], "wrong checksum"),
        ([503] * 6, "HTTP status 503"),
        ([403, 403, TABLE], "HTTP status 403"),
        ([zipped("other.csv")], "the archive holds no t.csv"),
        ([zipped("t.csv")[:35] + b"\xff" * 20 + zipped("t.csv")[55:]], "a damaged archive"),
        ([zipped("t.csv")[:200]], "a damaged archive"),
        ([gzip.compress(TABLE)[:200]], "a damaged archive"),
    ],
    ids=range(7),
)
def test_a_failed_download_names_its_cause_and_is_not_cached(served, tmp_path, answers, cause):
    with pytest.raises(DataUnavailableError, match=rf"{cause}.*Download http.*CENSORCTL_DATA"):
        fetch(served(*answers))
    assert not list(tmp_path.glob("cache/*"))


def test_offline_forbids_the_download_and_names_a_damaged_local_copy(served, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_bytes(TABLE[:-3])
    monkeypatch.setenv("CENSORCTL_OFFLINE", "1")
    monkeypatch.setenv("CENSORCTL_DATA", str(tmp_path))
    with pytest.raises(
        DataUnavailableError, match=r"t.csv is of no use \(wrong checksum\); CENSORCTL_OFFLINE"
    ):
        fetch(served(TABLE))


def test_the_protein_data_have_the_known_size_and_noise(shared_data):
    shared_data("CASP.csv")
    source = observe(*public.load_protein())
    assert (source.rows, source.features) == (45_730, 9)
    assert source.sigma == pytest.approx(5.189157, abs=1e-6)
    assert public.load_protein("F9").values[0, 0] == source.y[0]


# The sizes and the targets' ranges are those in each set's own description.
@pytest.mark.parametrize(
    ("name", "file", "shape", "largest_x", "targets"),
    [
        ("bike", "tall/hour.csv", (17_379, 12), 23, (1, 977)),
        ("wine", "tall/winequality-white.csv", (4_898, 11), 440, (3, 9)),
        ("blog", "wide/blogData_train.csv.gz", (52_397, 280), 57_894, (0, 1424)),
        ("wifi", "wide/trainingData.csv.gz", (19_937, 520), 105, (-7691.3384, -7300.81899)),
        ("fashion", "wide/train-images-idx3-ubyte.gz", (60_000, 784), 1, (0, 1)),
    ],
)
def test_a_public_table_has_its_published_size_and_range(shared_data, name, file, shape, largest_x, targets):
    shared_data(file)
    table = public.PUBLIC_TABLES[name].load()
    assert (table.values.shape, table.values.max() / table.divisor) == (shape, largest_x)
    assert (table.y.min(), table.y.max()) == pytest.approx(targets)
    assert table.with_intercept().values[-1, 0] == table.divisor


def test_the_reference_gives_a_repeated_column_no_weight():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((50, 2)) * [1e-6, 1e6], rng.standard_normal(50)
    first, second = np.linalg.solve(X.T @ X, X.T @ y)
    source = observe(np.column_stack([X[:, 0], 3 * X[:, 0], np.zeros(50), X[:, 1]]), y)
    np.testing.assert_allclose(source.theta, [first, 0, 0, second], rtol=1e-9)
    assert source.least_squares.rank == 2
