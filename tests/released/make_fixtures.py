"""Store what a release writes, with what that release then computes from it.

This made the newest archive. Run it with the release first on the path, and never rewrite an archive:

    git archive COMMIT | tar -x -C /some/folder
    PYTHONPATH=/some/folder python tests/released/make_fixtures.py tests/released/COMMIT.zip
"""

import copy
import io
import json
import os
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import censorctl
from censorctl.cli import main
from censorctl.sklearn import CensoredRegressor

FIRST = 600  # Rows fitted before anything is stored. The others continue the fit.
VARIANTS = [
    ("rls", {"forgetting": 0.99}),
    ("rls", {"ridge": 2.0}),
    ("ls", {"ridge": 2.0}),
    ("ac-rls", {"forgetting": 0.99, "rule": "online"}),
    ("efficient-ac-rls", {"forgetting": 0.99}),
    ("weighted-ac-rls", {"forgetting": 0.99, "ridge": 1.0}),
    ("lms", {"step": 0.01}),
    ("ac-lms", {"schedule": "diminishing"}),
    ("rac-lms", {"outliers": "drop", "tau_outlier": 5.0}),
    ("rac-rls", {"outliers": "drop", "forgetting": 0.99}),
    ("ac-rls", {"keep": [0.2, 0.4]}),
    ("event-kf", {"keep": [0.2, 0.4], "ridge": 1.0}),
    ("efficient-ac-rls", {"sigma": None}),
    ("weighted-ac-rls", {"tau_outlier": 2.0}),
    ("weighted-ac-rls", {"tau_outlier": 2.0, "forgetting": 0.99}),
    ("corrected-ls", {"tau_outlier": 2.0}),
    ("corrected-ls", {"ridge": 2.0}),
    ("sa-mle2", {"rule": "per-row"}),
]
ADAPTED = ("corrected-ls", "ac-rls", "weighted-ac-rls", "ls", "uniform-ls")
ROUTES = {
    "exact": "--target y --categorical group",
    "refined": "--target y --categorical group --keep 0.3",
    "one_pass": "--target y --algorithm ac-rls --keep 0.3",
    "one_pass_rescaled": "--target y --algorithm lms",
    "one_pass_ridge": "--target y --algorithm ls --param ridge=2",
    "one_pass_forgetting": "--target y --algorithm rls --param forgetting=0.99",
    "one_pass_corrected": "--target y --algorithm corrected-ls --keep 0.3",
    "one_pass_weighted": "--target y --algorithm weighted-ac-rls --keep 0.3",
    "in_memory": "--target y --algorithm hadamard-ls --keep 0.5",
    "likelihood": "--target y --left 0",
    "likelihood_bounds": "--lower low --upper high",
    "intervals_one_pass": "--target y --left 0 --algorithm sa-mle2 --sigma 1 --param warmup=100",
    "exact_weights": "--target y --weights w",
    "exact_hc1": "--target y --se hc1",
    "exact_clusters": "--target y --cluster site",
    "exact_no_intercept": "--target y --no-intercept",
    "refined_weights": "--target y --weights w --keep 0.3",
    "one_pass_efficient": "--target y --algorithm efficient-ac-rls --keep 0.3",
    "one_pass_corrected_huber": "--target y --algorithm corrected-ls --keep 0.3 --param tau_outlier=2",
    "one_pass_weighted_ridge": "--target y --algorithm weighted-ac-rls --keep 0.3 --param ridge=2",
    "likelihood_weights": "--target y --left 0 --right 3 --weights w",
    "likelihood_clusters": "--target y --left 0 --cluster site",
    "likelihood_flags": "--target y --censored flag --censored-side right",
}
FINAL = ("exact_hc1", "exact_clusters")  # These cannot be resumed.
FITS = {
    "exact": {"categorical": "group", "weights": "w"},
    "one_pass": {"algorithm": "ac-rls", "keep": 0.3},
    "likelihood": {"left": 0},
}
CONFIG = """\
runs: 3
data: {generator: gaussian, rows: 300, features: 3}
algorithms: [ac-rls, ls]
overlays: [crlb]
sweep: {keep: [0.2, 0.5]}
"""
CLAIMS = """\
title: Stored claims
sections:
  - title: One figure
    figures:
      - config: small.yaml
        title: Small
        claims:
          - {id: on-budget, text: AC-RLS censors., of: ac-rls, quantity: kept, at_most: 0.9, expected: holds}
"""


def command(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def store(label, model, X, y, first=FIRST):
    Path(f"pickles/{label}.pickle").write_bytes(pickle.dumps(model, protocol=5))
    expected = {"predictions": model.predict(X[:5]).tolist(), "first": first}
    if hasattr(model, "partial_fit"):
        expected["continued"] = copy.deepcopy(model).partial_fit(X[first:], y[first:]).coef_.tolist()
    if hasattr(model, "get_state") and label != "sensor":
        np.savez(f"states/{label}.npz", **model.get_state())
    return expected


def build(name, extra):
    known = censorctl.parameter_names(censorctl.estimator_class(name))
    params = {key: value for key, value in {"sigma": 1.0, "keep": 0.3}.items() if key in known} | extra
    return censorctl.make_estimator(name, **params), {"name": name, "params": params}


def store_estimators(X, y, wide):
    expected = {}
    for name, extra in [*((name, {}) for name in censorctl.estimator_names()), *VARIANTS]:
        # After two rows a stream is still starting up. A variant is stored only in mid-stream.
        stages = [("partial_fit", "partial_fit", FIRST), ("fit", "fit", FIRST), ("start", "partial_fit", 2)]
        for stage, method, first in stages[: 1 if extra else None]:
            (model, made), label = build(name, extra), "+".join([name, *extra, stage])
            if hasattr(model, method):
                expected[label] = (
                    store(label, getattr(model, method)(X[:first], y[:first]), X, y, first) | made
                )
    for name in ("corrected-ls", "weighted-ac-rls"):  # These two change form beyond 64 columns.
        (model, made), label = build(name, {}), f"{name}+wide"
        model.partial_fit(wide[: 2 * FIRST], y[: 2 * FIRST])
        expected[label] = store(label, model, wide, y, 2 * FIRST) | made
    for name in ("sa-mle", "sa-mle2"):
        (model, made), label = build(name, {"keep": None}), f"{name}+intervals"
        model.partial_fit_intervals(X[:FIRST], np.floor(y[:FIRST]), np.ceil(y[:FIRST]))
        expected[label] = store(label, model, X, y) | made
        # Every row is cut off on the side to which the first column points, so that column has no estimate.
        (model, made), label, up = build(name, {"keep": None}), f"{name}+separated", X[:FIRST, 0] > 0
        model.partial_fit_intervals(X[:FIRST], np.where(up, 0, -np.inf), np.where(up, np.inf, 0))
        expected[label] = store(label, model, X, y) | made | {"separated": model.separated_columns_}
    sensor = censorctl.NonAdaptiveCensor(sigma=1.0, keep=0.3).fit(X[:FIRST], y[:FIRST])
    expected["sensor"] = store("sensor", sensor, X, y)
    for name in ADAPTED:
        for stage, method, intercept in [
            ("", "fit", True),
            ("+no_intercept", "fit", False),
            ("+pilot", "partial_fit", True),  # The adapter still holds the rows that will fix its centre.
        ]:
            model, label = CensoredRegressor(name, fit_intercept=intercept), f"adapter+{name}{stage}"
            if hasattr(model, method):
                first = 100 if method == "partial_fit" else FIRST
                expected[label] = store(label, getattr(model, method)(X[:first], y[:first]), X, y, first)
    model = CensoredRegressor("ac-rls", keep=0.3).partial_fit(np.tile(X, (2, 1)), np.tile(y, 2))
    expected["adapter+ac-rls+past_pilot"] = store("adapter+ac-rls+past_pilot", model, X, y) | {
        "earlier": 3000
    }
    return expected


def store_results():
    expected = {}
    for route, options in FITS.items():
        fit = censorctl.fit("first.csv", "y", features=["a", "b", "c"], **options)
        Path(f"fits/{route}.pickle").write_bytes(pickle.dumps(fit, protocol=5))
        expected[route] = {"predictions": fit.predict("few.csv").tolist(), "fields": fit.to_dict()}
    Path("experiment.pickle").write_bytes(pickle.dumps(censorctl.load("results/small"), protocol=5))
    return expected


def store_models(X, y):
    columns = [*(X + np.array([0, 50, -3])).round(4).T, np.tile(["p", "q", "r"], len(y) // 3), y.round(4)]
    n = np.arange(len(y))
    columns += [np.floor(y), np.ceil(y), 1 + n % 4, n % 40, (n % 10 == 0).astype(int)]
    lines = [",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)]
    for file, part in {"first": lines[:FIRST], "second": lines[FIRST:], "few": lines[:5]}.items():
        Path(f"{file}.csv").write_text("a,b,c,group,y,low,high,w,site,flag\n" + "".join(part))
    expected = {}
    for route, options in ROUTES.items():
        command(f"fit first.csv --features a,b,c {options} --out models/{route}.json")
        predictions = np.loadtxt(io.StringIO(command(f"predict models/{route}.json few.csv")), skiprows=1)
        expected[route] = {"predictions": predictions.tolist()}
        if json.loads(Path(f"models/{route}.json").read_text())["state"] and route not in FINAL:
            resumed = json.loads(command(f"fit second.csv --resume models/{route}.json --json"))
            expected[route] |= {"continued": resumed["coefficients"], "json_keys": list(resumed)}
    return expected


def make(archive):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3 * FIRST, 3))
    y = X @ [1.0, -2.0, 0.5] + rng.standard_normal(len(X))
    for folder in ("pickles", "states", "models", "fits"):
        Path(folder).mkdir()
    noise = rng.choice(np.array([-1, 1], dtype=np.int8), (len(X), 63))
    np.savez("rows.npz", X=X, y=y, first=FIRST, further_columns=noise)
    expected = {"pickles": store_estimators(X, y, np.hstack([X, noise])), "models": store_models(X, y)}
    Path("small.yaml").write_text(CONFIG)
    Path("claims.yaml").write_text(CLAIMS)
    command("reproduce --claims claims.yaml --jobs 1")
    Path("expected.json").write_text(json.dumps(expected | {"fits": store_results()}, indent=1))
    for file in sorted(Path().rglob("*")):
        if file.is_file() and file.suffix not in (".png", ".pdf", ".html"):
            archive.write(file)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with (
        zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as zipped,
        tempfile.TemporaryDirectory() as work,
    ):
        os.chdir(work)
        make(zipped)
