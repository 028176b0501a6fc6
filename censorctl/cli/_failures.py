"""How every command ends when it fails: one line and an exit status, unless the cause is a bug."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

import click

from censorctl.experiment.errors import RunError
from censorctl.numerics.errors import JitDisabledError
from censorctl.support.options import InputError

_RESUMABLE = ("run", "sweep", "reproduce")


@contextlib.contextmanager
def plain_errors(ctx: click.Context) -> Iterator[None]:
    """Exit 2 for bad input, 1 for work that failed, and 130 for Ctrl-C."""
    report = sys.unraisablehook

    def repeat_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python drops a Ctrl-C that lands in a finaliser.
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        else:
            report(unraisable)

    sys.unraisablehook = repeat_interrupt
    try:
        yield
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        raise click.exceptions.Exit(2) from None
    except (RunError, JitDisabledError) as error:
        raise click.ClickException(str(error)) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise click.ClickException(f"{error.filename or 'cannot write'}: {error.strerror or error}") from None
    except KeyboardInterrupt:
        resumable = ctx.invoked_subcommand in _RESUMABLE
        click.echo(
            "\nInterrupted." + resumable * " Finished runs are stored; the same command resumes.", err=True
        )
        raise click.exceptions.Exit(130) from None
    finally:
        sys.unraisablehook = report
