"""Time `censorctl reduce` against `censorctl fit` on the same file, each as a whole process. Needs Linux."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import click
from table_benchmark import measure

# Skewed, correlated numbers, and a category whose levels have very unequal counts.
WRITE = """
import sys, numpy as np, polars as pl
path, rows, numbers, levels = sys.argv[1], *map(int, sys.argv[2:])
rng = np.random.default_rng(0)
X = rng.lognormal(sigma=0.5, size=(numbers, rows)) + rng.normal(size=rows)
table = pl.DataFrame({f"x{j}": x for j, x in enumerate(X[1:])} | {"y": X.mean(axis=0) + X[0]})
if levels:
    table = table.with_columns(g="level " + pl.Series(rng.zipf(1.5, rows) % levels).cast(pl.String))
table.write_csv(path, float_precision=6) if path.endswith("csv") else table.write_parquet(path)
"""
# Calls `reduce` as the command does, and then prints what `measure` expects of a contender.
REDUCE = """
import contextlib, io, sys
from censorctl.cli import main
with contextlib.redirect_stdout(io.StringIO()):
    main(sys.argv[1:], standalone_mode=False)
print('{"coefficients": {}}')
"""
TABLES = {
    "10 numbers, Parquet": ("parquet", 10, 0),
    "10 numbers, CSV": ("csv", 10, 0),
    "5 numbers and 100 levels, Parquet": ("parquet", 5, 100),
    "60 numbers, Parquet, a fifth of the rows": ("parquet", 60, 0),
}


@click.command(help=__doc__)
@click.option("--rows", type=click.IntRange(100), default=10_000_000, show_default=True)
@click.option("--folder", type=click.Path(exists=True), help="Keep the files here, or use those that are.")
@click.option("--repeats", type=click.IntRange(0), default=3, show_default=True)
def main(rows: int, folder: str | None, repeats: int) -> None:
    click.echo("| Table | fit, s | reduce, s | Ratio | reduce, peak MB |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as temporary:
        for name, (suffix, numbers, levels) in TABLES.items():
            path = Path(folder or temporary, f"{rows}_{numbers}_{levels}.{suffix}")
            shape = rows // (5 if numbers > 20 else 1), numbers, levels
            if not path.exists():
                subprocess.run([sys.executable, "-c", WRITE, path, *map(str, shape)], check=True)
            table = [str(path), *(["--categorical", "g"] if levels else [])]
            commands = (
                [sys.executable, "-m", "censorctl", "fit", *table, "--target", "y", "--json"],
                [sys.executable, "-c", REDUCE, "reduce", *table, "--out", f"{temporary}/small.csv"],
            )
            if runs := [[measure(command) for command in commands] for _ in range(repeats)]:
                fit, reduce = (statistics.median(run[i][0] for run in runs) for i in (0, 1))
                peak = max(run[1][1] for run in runs)
                click.echo(f"| {name} | {fit:.1f} | {reduce:.1f} | {reduce / fit:.1f} | {peak:,.0f} |")


if __name__ == "__main__":
    main()
