"""YAML as people write it, read into plain values that remember their lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from censorctl.experiment.errors import InputError
from censorctl.support.encoding import wide_encoding
from censorctl.support.messages import brief

Key = tuple[str | int, ...]

_MAX_BYTES = 1_000_000
MAX_DEPTH = 20
_MAX_VALUES = 50_000
# These hold text even when it looks like a number: a label 1.50 or a column named 2020.
_TEXT_KEYS = (
    *("name", "label", "title", "x_label", "y_label", "match_keep", "of", "to", "id", "config"),
    *("path", "target", "columns", "exclude", "categorical", "na", "not_na", "skip_lines"),
    *("sheet", "encoding"),
)
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|nan)", re.IGNORECASE)
_UNTAGGED = "untagged"


def key_text(key: Key) -> str:
    """Spell a key as messages and `--set` do.

    >>> key_text(("algorithms", 0, "name"))
    'algorithms[0].name'
    """
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


@dataclass
class Document:
    """A tree of dicts, lists and scalars, and where each part of it was written."""

    source: str
    tree: Any = None
    places: dict[Key, str] = field(default_factory=dict)
    # A swept value is copied to the keys that it sets, but the user wrote it under `sweep`.
    spellings: dict[Key, Key] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """Return where `key` was written, or else the nearest thing around it."""
        around = (key[:length] for length in range(len(key), -1, -1))
        return next((self.places[part] for part in around if part in self.places), self.source)

    def error(self, key: Key, problem: str) -> InputError:
        """Return an error that names file, line and key."""
        named = f"{key_text(self.spellings.get(key, key))}: " if key else ""
        return InputError(f"{self.place(key)}: {named}{problem}")

    @contextmanager
    def at(self, key: Key, subject: str = "") -> Iterator[None]:
        """Report a ValueError or OSError from inside as an error at `key`, unless it already names its place."""
        try:
            yield
        except InputError:
            raise
        except (ValueError, OSError) as error:
            raise self.error((*key, *getattr(error, "key", ())), f"{subject} {error}".lstrip()) from None


def read_document(path: Path) -> Document:
    """Read a YAML file in UTF-8, UTF-16 or UTF-32, with any line ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path}: more than 1 MB, which is too large for a config")
    return parse_document(_decode(raw), str(path))


def _decode(raw: bytes) -> str:
    # A config starts with an ASCII letter, so its first two bytes tell even if the rest is not Latin.
    encoding = wide_encoding(raw) or wide_encoding(raw[:2]) or "utf-8"
    # Bytes of another code page do no harm in a comment; in a value they are refused below.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").replace("\x1a", "")
    text = re.sub(r"\r+\n|\r", "\n", text)
    # Text copied from a web page has no-break spaces where YAML needs plain ones.
    return "\n".join(line.rstrip(" \t") for line in text.replace("\xa0", " ").split("\n"))


def parse_document(text: str, source: str, *, key: Key = ()) -> Document:
    """Parse YAML text. `key` says where the text will stand, if it is only a part of a config."""
    document = Document(source)
    try:
        node = yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = " ".join(filter(None, [error.context, error.problem]))
        if "'\\t'" in problem:
            problem = "YAML allows no tab here; use spaces"
        elif error.context_mark and mark and error.context_mark.line != mark.line:
            problem += f" (it starts on line {error.context_mark.line + 1})"
        raise InputError(
            f"{source}, line {mark.line + 1 if mark else 1}: not valid YAML: {problem}"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: holds a control character; is this a YAML file?") from None
    except (ValueError, OverflowError):
        raise InputError(f"{source}: not valid YAML: a quoted text holds an impossible escape") from None
    if node is not None:
        document.places[key] = f"{source}, line {node.start_mark.line + 1}"
        document.tree = _Builder(document).build(node, key, 0)
    return document


class _Composer(yaml.SafeLoader):
    """Leaves scalars uninterpreted, and stops at a depth that no config reaches."""

    depth = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _UNTAGGED

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"nested more than {MAX_DEPTH} levels deep"
            raise yaml.composer.ComposerError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Builder:
    """Expands aliases while it counts, so that a few lines cannot stand for a billion values."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.values = 0

    def _place(self, key: Key, node: yaml.Node) -> None:
        self.document.places[key] = f"{self.document.source}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self.values += 1
        if self.values > _MAX_VALUES:
            raise self.document.error(key[:1], f"more than {_MAX_VALUES:,} values once aliases are expanded")
        if depth > MAX_DEPTH:
            raise self.document.error(key[:1], f"aliases are nested more than {MAX_DEPTH} levels deep")
        if node.tag not in (_UNTAGGED, *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float"))):
            raise self.document.error(key, f"the YAML tag {brief(node.tag)} is not allowed")
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, key)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        items = []
        for index, item in enumerate(node.value):
            self._place((*key, index), item)
            items.append(self.build(item, (*key, index), depth + 1))
        return items

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        # Merged keys come first, so that a mapping's own keys overwrite their values and lines.
        for name_node, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.document.error(key, "a key must be a plain word")
            name = name_node.value.strip()
            self._place((*key, name), name_node)
            if name in lines:
                raise self.document.error((*key, name), f"repeated key; it is also on line {lines[name]}")
            lines[name] = name_node.start_mark.line + 1
            if name != "<<":
                own[name] = self.build(value, (*key, name), depth + 1)
                continue
            for part in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(part, yaml.MappingNode):
                    raise self.document.error((*key, name), "only mappings can be merged")
                merged = self.build(part, key, depth + 1) | merged
        return merged | own

    def _scalar(self, node: yaml.ScalarNode, key: Key) -> Any:
        text: str = node.value
        if re.search("[\ufffd\ud800-\udfff]", text):
            raise self.document.error(key, "holds bytes that are not UTF-8; save the file as UTF-8")
        if node.style or node.tag.endswith(":str"):
            return text
        text = text.strip()
        if text in ("", "~") or text.lower() == "null":
            return None
        if next((part for part in reversed(key) if isinstance(part, str)), "") in _TEXT_KEYS:
            return text
        return _WORDS.get(text.lower(), number_or_text(text))


def number_or_text(text: str) -> int | float | str:
    """Read a number as people write it, and leave any other text as it is.

    >>> [number_or_text(text) for text in ("10_000", "1e-3", "010", "1:30")]
    [10000, 0.001, 10, '1:30']
    """
    if _INTEGER.fullmatch(text) and len(text) < 100:
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text
