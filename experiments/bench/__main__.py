"""The benchmark: `make bench`, or `python experiments/bench [PART]...`. Run nothing else beside it."""

import contextlib
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path

import click
from commands import start_up, workers
from filters import filters
from kalman import kalman
from link import link
from real import SETS, outliers, real_tables, shapes
from rivals import TABLES, rivals
from scaling import growth, layouts
from solvers import CASES, compare
from threadpoolctl import threadpool_limits

from censorctl.estimators import BudgetWarning

_ON_ONE_THREAD = {
    "shapes": shapes,
    "outliers": outliers,
    "growth": growth,
    "layouts": layouts,
    "filters": filters,
    "kalman": kalman,
    "link": link,
    "start-up": start_up,
    "workers": workers,
}
_PARTS = ("rivals", "solvers", "real", *_ON_ONE_THREAD)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option(
    "--case", "numbers", multiple=True, type=click.IntRange(1, len(CASES)), help="Only this solver case."
)
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), help="Only this real data set.")
@click.option(
    "--table", "tables", multiple=True, type=click.Choice(list(TABLES)), help="Only this table of the rivals."
)
@click.option("--quick", is_flag=True, help="One thread, and only the peers that a target names.")
def main(
    parts: tuple[str, ...],
    numbers: tuple[int, ...],
    sets: tuple[str, ...],
    tables: tuple[str, ...],
    quick: bool,
) -> None:
    """Time censorctl against its peers and print Markdown tables. With no PARTS, run all of them."""
    parts = parts or (("solvers",) if numbers else ("real",) if sets else ("rivals",) if tables else _PARTS)
    warnings.simplefilter("ignore", BudgetWarning)
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"{processor}; Python {platform.python_version()}, {libraries}\n")
    if "rivals" in parts:
        rivals(tables or TABLES, (1,) if quick else (1, 2))
    if "solvers" in parts:
        compare([CASES[number - 1] for number in numbers] or CASES, (1,) if quick else (1, 2), not quick)
    if "real" in parts:
        real_tables(sets or SETS, (1,) if quick else (1, 2))
    with threadpool_limits(1):
        for name, part in _ON_ONE_THREAD.items():
            if name in parts:
                part()


main()
