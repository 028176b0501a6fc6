"""What the functions on tables share: the reader's keywords, and messages that name keywords in place of flags."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from censorctl.reader.options import ReadOptions
from censorctl.support.options import InputError, as_keyword, spelled


class FitWarning(UserWarning):
    """What the command prints as a warning."""

    __module__ = "censorctl"


def check_reading(reading: dict[str, Any]) -> None:
    """Refuse a keyword that is no option of the reader."""
    if unknown := sorted(reading.keys() - {option.name for option in fields(ReadOptions)}):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")


@contextmanager
def options_as_keywords() -> Iterator[None]:
    """Make an error suggest `left=0`, and not --left 0."""
    try:
        yield
    except InputError as error:
        raise error.respelled(as_keyword) from None


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning at the line that called the public function."""
    for message in messages:
        warnings.warn(spelled(message, as_keyword), FitWarning, stacklevel=3)
