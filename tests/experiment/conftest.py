import numpy as np
import pytest

from censorctl.experiment.plan.loading import Changes, load_experiment


def rows_of(experiment, run=0):
    """Return X, y and each row's theta."""
    point = experiment.plan.points[0]
    return [np.concatenate(part) for part in zip(*point.source.blocks(point.seed, run), strict=True)]


@pytest.fixture
def load(tmp_path):
    """Return a function that saves a config as my.yaml and loads it."""

    def save_and_load(content, *settings, **changes):
        path = tmp_path / "my.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_experiment(path, Changes(settings=settings, **changes))

    return save_and_load
