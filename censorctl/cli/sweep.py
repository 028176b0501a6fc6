"""`censorctl sweep`."""

import re
from collections.abc import Callable
from typing import Any

import click

from censorctl.cli._running import Options, dry_run_option, run_and_print, run_options

_DEFAULT_CONFIG = "acrls_sweep"
_GRIDS = {"tau": "0:2.5:0.25", "keep": "0.05,0.1,0.2,0.35,0.5,0.75"}


def _level_option(level: str, words: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    text = f"Sweep {words}.  [alone: {_GRIDS[level]}]"
    return click.option(f"--{level}", is_flag=False, flag_value=_GRIDS[level], metavar="[VALUES]", help=text)


@click.command("sweep")
@click.argument("config", required=False)
@_level_option("tau", "the threshold")
@_level_option("keep", "the fraction kept")
@click.option(
    "--param", multiple=True, metavar="KEY=VALUES", help="Sweep any other value, such as data.sigma=1,2,4."
)
@run_options
@dry_run_option
def command(
    config: str | None, tau: str | None, keep: str | None, param: tuple[str, ...], **options: Any
) -> None:
    """Run a config over a range of one value.

    VALUES is 0.5,1,1.5 or start:stop:step. With no CONFIG, the shipped acrls_sweep is used. The result goes
    to a folder of its own, NAME_sweep_KEY.
    """
    levels = {key: values for key, values in (("tau", tau), ("keep", keep)) if values is not None}
    if len(levels) + len(param) != 1:
        raise click.UsageError("give exactly one of --tau, --keep and --param")
    from censorctl.experiment.plan.overrides import split_setting
    from censorctl.experiment.plan.sweeps import Sweep

    if param:
        sweep = Sweep(*split_setting(param[0], "--param"), f"--param {param[0]}")
    else:
        [(key, values)] = levels.items()
        # In `sweep --tau my.yaml` the option has taken the config for its values.
        if config is None and re.search(r"[a-df-zA-DF-Z/]", values) and not re.search("[,:]", values):
            config, values = values, _GRIDS[key]
        sweep = Sweep(key, values, f"--{key} {values}")
    run_and_print([config or _DEFAULT_CONFIG], Options(**options), sweep)
