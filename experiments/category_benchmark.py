"""Time `censorctl fit` with categories and clustered errors, against pyfixest.

Each contender runs as a process of its own and reads the same file, and they take turns. pyfixest absorbs the
categories, its fastest way, and so estimates only the numbers' coefficients. Needs the `bench` extra and Linux.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click

# Linux starts a child's peak memory at its parent's, so this process imports nothing large.
WRITE = """
import sys, numpy as np, polars as pl
path, rows, clusters, *levels = sys.argv[1], *map(int, sys.argv[2:])
rng = np.random.default_rng(0)
firm = rng.integers(clusters, size=rows)
X = rng.normal(size=(5, rows)) + rng.normal(size=(5, clusters))[:, firm]
y = rng.normal(size=5) @ X + rng.normal(size=clusters)[firm] + rng.normal(size=rows)
columns = {f"x{j}": x for j, x in enumerate(X)}
for j, count in enumerate(levels):
    codes = rng.integers(count, size=rows)
    columns[f"g{j}"] = pl.Series([f"level {code}" for code in range(count)]).gather(codes)
    y += rng.normal(size=count)[codes]
table = pl.DataFrame(columns | {"firm": firm, "y": y})
table.write_csv(path) if path.endswith(".csv") else table.write_parquet(path)
"""
# Each defines `fit`. The clock inside the process leaves out its start and its imports.
CONTENDERS = {
    "censorctl": """
from censorctl import fit as censorctl_fit
def fit():
    found = censorctl_fit(path, "y", features=numbers + categories, cluster="firm")
    return found.coefficients, found.standard_errors
""",
    "pyfixest": """
import pandas as pd, pyfixest
def fit():
    table = pd.read_csv(path, engine="pyarrow") if path.endswith(".csv") else pd.read_parquet(path)
    formula = f"y ~ {'+'.join(numbers)} | {'+'.join(categories)}"
    found = pyfixest.feols(formula, table, vcov={"CRV1": "firm"}, copy_data=False, store_data=False, lean=True)
    return found.coef(), found.se()
""",
}
_RUN = """
import json, sys, time
path, numbers, categories = sys.argv[1], [f"x{{j}}" for j in range(5)], sys.argv[2:]
{}
start = time.perf_counter()
results = fit()
print(json.dumps([time.perf_counter() - start, [float(each[name]) for each in results for name in numbers]]))
"""


def run(name: str, path: Path, categories: int) -> dict[str, Any]:
    """Return a contender's seconds, its peak memory, and the numbers' coefficients and standard errors."""
    command = [
        sys.executable,
        "-c",
        _RUN.format(CONTENDERS[name]),
        str(path),
        *(f"g{j}" for j in range(categories)),
    ]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        inside, values = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    return {
        "whole": time.perf_counter() - start,
        "inside": inside,
        "MB": usage.ru_maxrss / 1024,
        "values": values,
    }


@click.command(help=__doc__)
@click.option("--rows", default=5_000_000)
@click.option("--levels", default="100,20", help="Of each category.")
@click.option("--clusters", default=2000)
@click.option("--turns", default=3)
@click.option(
    "--file",
    type=click.Path(path_type=Path),
    help="A .parquet or .csv to reuse, or to write if it is missing.",
)
def main(rows: int, levels: str, clusters: int, turns: int, file: Path | None) -> None:
    counts = levels.split(",")
    with tempfile.TemporaryDirectory() as folder:
        path = file or Path(folder, "table.parquet")
        if not path.exists():
            subprocess.run(
                [sys.executable, "-c", WRITE, str(path), str(rows), str(clusters), *counts], check=True
            )
        runs = [{name: run(name, path, len(counts)) for name in CONTENDERS} for _ in range(turns)]
    if not runs:
        return
    print("| | Whole process, s | Reading and fitting, s | Peak memory, MB |\n|---|---|---|---|")
    for name in CONTENDERS:
        whole, inside, memory = (
            statistics.median(each[name][key] for each in runs) for key in ("whole", "inside", "MB")
        )
        print(f"| {name} | {whole:.2f} | {inside:.2f} | {memory:.0f} |")
    pairs = zip(*(result["values"] for result in runs[0].values()), strict=True)
    gap = max(abs(a / b - 1) for a, b in pairs)
    print(f"\nCoefficients and standard errors differ by at most {gap:.1e} of their size.")


if __name__ == "__main__":
    main()
