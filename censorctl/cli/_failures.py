"""How every command ends when it fails: one line and an exit status, unless the cause is a bug."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

import click

from censorctl.experiment.errors import RunError
from censorctl.numerics.errors import JitDisabledError
from censorctl.support.options import InputError

_RESUMABLE = ("run", "sweep", "reproduce")


class _Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, which by default would end the process before it removed its temporary files."""


@contextlib.contextmanager
def plain_errors(ctx: click.Context) -> Iterator[None]:
    """Exit 2 for bad input, 1 for work that failed, and 128 plus its number for a signal."""
    try:
        with _signals_as_exceptions():
            try:
                yield
            finally:
                sys.stdout.flush()
    except InputError as error:
        _exit(2, f"Error: {error}")
    except (RunError, JitDisabledError) as error:
        _exit(1, f"Error: {error}")
    except BrokenPipeError:
        raise  # As in `| head`, which needs no message. click exits 1.
    except OSError as error:
        place = error.filename or (
            "cannot write to standard output" if _drop_failed_output() else "cannot write"
        )
        _exit(1, f"Error: {place}: {error.strerror or error}")
    except KeyboardInterrupt as interrupt:
        number = interrupt.args[0] if isinstance(interrupt, _Terminated) else signal.SIGINT
        resumable = ctx.invoked_subcommand in _RESUMABLE
        _exit(
            128 + number,
            "\nInterrupted." + resumable * " Finished runs are stored; the same command resumes.",
        )


def replace_closed_streams() -> None:
    """Give a closed standard output a stream that fails on writing, and a closed standard error one that discards.

    Python leaves None in their place, and the next file to be opened would get their descriptors.
    """
    for name, descriptor, mode in (("stdout", 1, os.O_RDONLY), ("stderr", 2, os.O_WRONLY)):
        if getattr(sys, name) is None:
            _point_at_null(descriptor, mode)
            setattr(sys, name, os.fdopen(descriptor, "w", encoding="utf-8", closefd=False))


def _point_at_null(descriptor: int, mode: int) -> None:
    if (null := os.open(os.devnull, mode)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


def _drop_failed_output() -> bool:
    """Tell whether standard output cannot be written. If so, keep Python from trying again at exit."""
    try:
        descriptor = sys.stdout.fileno()
    except (OSError, ValueError):
        return False
    try:
        sys.stdout.flush()
        os.write(descriptor, b"")
    except OSError:
        _point_at_null(descriptor, os.O_WRONLY)
        return True
    return False


def _exit(status: int, message: str) -> NoReturn:
    with contextlib.suppress(OSError):  # After SIGHUP the terminal is gone.
        click.echo(message, err=True)
    raise click.exceptions.Exit(status) from None


@contextlib.contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    def terminate(number: int, frame: object) -> None:
        raise _Terminated(number)

    def repeat_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that is raised in a finaliser.
        if isinstance(raised := unraisable.exc_value, KeyboardInterrupt):
            number = raised.args[0] if isinstance(raised, _Terminated) else signal.SIGINT
            threading.Timer(0.01, signal.raise_signal, [number]).start()
        else:
            report(unraisable)

    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_DFL:  # Under nohup, SIGHUP stays ignored.
                stack.callback(signal.signal, number, signal.signal(number, terminate))
        report, sys.unraisablehook = sys.unraisablehook, repeat_interrupt
        stack.callback(setattr, sys, "unraisablehook", report)
        yield
