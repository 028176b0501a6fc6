"""Messages that suggest an option, which each front end then spells in its own way.

>>> advice = Message("Leave it out with ", Option("skip_lines", 3), ".")
>>> print(advice)
Leave it out with --skip-lines 3.
>>> print(spelled(advice, as_keyword))
Leave it out with skip_lines=3.
>>> print(spelled(advice, as_config_key("data")))
Leave it out with data.skip_lines: 3.
"""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Self


@dataclass(frozen=True)
class Option:
    """An option by its name in Python, with the value to give it, if one is suggested."""

    name: str
    value: object = None


Spelling = Callable[[Option], str]


def as_flag(option: Option) -> str:
    """Spell an option for the command line.

    >>> [as_flag(Option(*pair)) for pair in [("header", False), ("decimal", ","), ("na", [-200])]]
    ['--no-header', "--decimal ','", '--na -200']
    """
    name, value = option.name.replace("_", "-"), option.value
    if value is None or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"--{name} {text if re.fullmatch(r'-?[0-9A-Za-z][-+.,0-9A-Za-z_]*', text) else repr(text)}"


def as_keyword(option: Option) -> str:
    """Spell an option as an argument of a Python function."""
    return f"`{option.name}`" if option.value is None else f"{option.name}={option.value!r}"


def as_config_key(section: str, renamed: Mapping[str, str] | None = None) -> Spelling:
    """Return the spelling for a section of a config. `renamed` holds the keys that have other names there."""

    def spell(option: Option) -> str:
        key = f"{section}.{(renamed or {}).get(option.name, option.name)}"
        return key if option.value is None else f"{key}: {json.dumps(option.value, ensure_ascii=False)}"

    return spell


class Message(str):
    """Text made of plain parts, options and other messages. As a string it is spelled for the command line.

    Join messages with `+` or by nesting them: an f-string would keep only the text.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        flat = tuple(p for part in parts for p in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, _joined(flat, as_flag))
        message.parts = flat
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


class InputError(ValueError):
    """A config, an option, a table or a stored result is unusable. Commands exit 2.

    Its arguments are the parts of a `Message`.
    """

    __module__ = "censorctl"

    def __init__(self, *parts: str | Option | tuple[str, object]) -> None:
        self.message = Message(*(Option(*part) if isinstance(part, tuple) else part for part in parts))
        super().__init__(self.message)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        """Pickle the options as pairs, so that no private class is named."""
        return type(self), tuple(astuple(p) if isinstance(p, Option) else p for p in self.message.parts)

    def respelled(self, spelling: Spelling) -> Self:
        """Return the same error, with its options spelled for another front end."""
        return type(self)(spelled(self, spelling))


def spelled(message: str | Exception, spelling: Spelling) -> str:
    """Return the text of any notice or error, with the options that it carries in this spelling."""
    text = message.message if isinstance(message, InputError) else message
    return _joined(text.parts, spelling) if isinstance(text, Message) else str(text)


def _joined(parts: tuple[str | Option, ...], spelling: Spelling) -> str:
    return "".join(spelling(part) if isinstance(part, Option) else part for part in parts)
