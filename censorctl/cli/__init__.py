"""The `censorctl` command. Each subcommand is the `command` of its own file, which imports lazily."""

import contextlib
import os
import sys
from importlib import import_module
from typing import Any

import click

from censorctl import __version__
from censorctl.cli._failures import plain_errors
from censorctl.support.machine import collect_garbage_rarely
from censorctl.support.text import tolerate_any_console

_COMMANDS = ("init", "run", "sweep", "plot", "table", "reproduce", "list", "fit", "predict")


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        tolerate_any_console()
        collect_garbage_rarely()
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with plain_errors(ctx):
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"censorctl.cli.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="censorctl")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Online censored regression: run experiments, check the paper, fit your own tables."""
    if sys.stderr.isatty():
        # Whichever process first has to compile a kernel says so, once (see `numerics.compiling`).
        import tempfile

        with contextlib.suppress(OSError):
            folder = ctx.with_resource(tempfile.TemporaryDirectory(prefix="censorctl-"))
            os.environ["_CENSORCTL_COMPILE_MARKER"] = os.path.join(folder, "announced")
