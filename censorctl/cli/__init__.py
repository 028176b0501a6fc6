"""The `censorctl` command. Each subcommand is the `command` of its own file, which imports lazily."""

import contextlib
import copy
import os
import sys
from importlib import import_module
from typing import Any

import click

from censorctl import __version__
from censorctl.cli._failures import plain_errors, replace_closed_streams
from censorctl.support.machine import collect_garbage_rarely
from censorctl.support.text import tolerate_any_console

_COMMANDS = ("init", "run", "sweep", "plot", "table", "reproduce", "list", "fit", "predict", "reduce")


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        replace_closed_streams()
        tolerate_any_console()
        collect_garbage_rarely()
        return super().main(*arguments, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with plain_errors(ctx):  # --help and --version print here.
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with plain_errors(ctx):
            return super().invoke(ctx)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _refuse_repeats(click.Context(command, ctx, name), rest)
        return name, command, rest

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"censorctl.cli.{cmd_name}").command
        return command


def _refuse_repeats(ctx: click.Context, arguments: list[str]) -> None:
    """Refuse an option that takes one value and was given several, of which click would keep the last."""
    probe = click.Command(ctx.info_name, params=[copy.copy(param) for param in ctx.command.params])
    single = [param for param in probe.params if isinstance(param, click.Option) and not param.multiple]
    for option in single:
        option.multiple = True
    try:
        given = probe.make_parser(ctx).parse_args(arguments.copy())[0]
    except click.UsageError:
        return  # The command's own parser reports it.
    for option in single:
        if len(set(given.get(option.name or "") or ())) > 1:
            name = "/".join([max(option.opts, key=len), *option.secondary_opts])
            raise click.UsageError(f"{name} takes one value, but was given more than once.", ctx)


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
