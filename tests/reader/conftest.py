import pytest

from censorctl.reader import ReadOptions, load_design
from censorctl.reader.formats import decoding


@pytest.fixture
def read(tmp_path):
    """Load text or bytes as a table with the target y and no intercept."""

    def load(content, target="y", *, features=None, categorical=(), exclude=(), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = {"features": features, "categorical": categorical, "exclude": exclude}
        return load_design(path, target, intercept=False, options=ReadOptions(**options), **columns)

    return load


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a table of a few hundred rows span many blocks, as a large file does."""
    monkeypatch.setattr(decoding, "FIRST_BYTES", 1024)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 257)
    monkeypatch.setattr(decoding, "TAIL_BYTES", 128)
