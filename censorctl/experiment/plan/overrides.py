"""Changing one value of a config by its key, for `--set` and for each point of a sweep or a grid."""

import contextlib
import copy
import functools
import operator
import re
from collections.abc import Callable
from typing import Any

from censorctl.experiment.config.data_schema import Data
from censorctl.experiment.config.document import Document, Key, key_text, parse_document
from censorctl.experiment.config.methods import Method
from censorctl.experiment.config.schema import LEVELS, LINK_KEYS, Algorithm, Config
from censorctl.experiment.config.validation import keyword
from censorctl.experiment.errors import InputError
from censorctl.experiment.plan.generators import GENERATORS
from censorctl.experiment.plan.links import level_sets_period
from censorctl.support.messages import brief, suggestion

# From the index of an entry in `algorithms` to its method.
Methods = Callable[[Document, int], Method]


def split_setting(text: str, option: str) -> tuple[str, str]:
    """Split KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} {text}: write KEY=VALUE, such as data.rows=5000")
    return key.strip(), value.strip()


def entries(document: Document) -> list[dict[str, Any]]:
    """Return the entries of `algorithms`, each made a mapping in place."""
    found = document.tree.get("algorithms")
    found = found if isinstance(found, list) else [found]
    if not all(isinstance(entry, str | dict) for entry in found):
        raise document.error(("algorithms",), "must be a list, each entry with a name")
    found = document.tree["algorithms"] = [
        {"name": entry} if isinstance(entry, str) else entry for entry in found
    ]
    return found


def targets(document: Document, text: str, methods: Methods, place: str) -> list[Key]:
    """Return the keys of the config that `text` stands for, or raise an InputError that starts with `place`."""
    parts = [int(part) if part.isdecimal() else part for part in re.split(r"[.\[\]]+", text.strip(".[] "))]
    head, rest = parts[0], parts[1:]
    if head in ("sweep", "grid") and rest:
        return [(head, text.partition(".")[2])]
    if head in Config.model_fields and not (head == "algorithms" and rest and isinstance(rest[0], str)):
        return [tuple(parts)]
    listed = list(enumerate(entries(document)))
    if head == "algorithms":
        parts = rest
    if len(parts) == 2 or parts[1:2] == ["tune"]:
        series = str(parts[0]).lower()
        named = [
            i for i, entry in listed if series in (str(entry.get(key)).lower() for key in ("name", "label"))
        ]
        if named:
            return [("algorithms", index, *parts[1:]) for index in named]
    accepting: list[Key] = [
        ("algorithms", index, parts[0])
        for index, entry in listed
        if len(parts) == 1 and _accepts(methods(document, index), entry, parts[0])
    ]
    data = document.tree.get("data")
    if head in Data.model_fields or (isinstance(data, dict) and head in data):
        if accepting:
            raise InputError(
                f"{place}: write data.{head} for the data, or algorithms.{head} for what the estimators assume"
            )
        return [("data", *parts)]
    if accepting:
        return accepting
    if parts[0] in LEVELS:
        raise InputError(f"{place}: no algorithm of this config takes a censoring level")
    known = [*Config.model_fields, *(f"data.{name}" for name in Data.model_fields)]
    known += [name for index, _ in listed for name in methods(document, index).parameters]
    raise InputError(f"{place}: unknown key {brief(text)}. {suggestion(text, known)}")


def _accepts(method: Method, entry: dict[str, Any], name: str | int) -> bool:
    if name in LEVELS:
        return (method.has_level or level_sets_period(entry)) and not entry.get("match_keep")
    if name == "send_x" and name not in entry and keyword(entry.get("send")) == "estimate":
        return False
    if name in ("one_pass", *LINK_KEYS) and method.streams:
        return True
    return (
        name in method.parameters or name in entry or name in set(Algorithm.model_fields) - {"name", "label"}
    )


def varied_keys(document: Document, written: tuple[str, str], methods: Methods) -> list[Key]:
    """Return the places that a key of the sweep or the grid varies. `written` is such as ("sweep", "keep")."""
    section, name = written
    keys = targets(document, name, methods, f"{document.place(written)}: {key_text(written)}")
    if keys[0][0] not in ("data", "algorithms", "seed") or keys[0][-1] == "label":
        raise document.error(written, "only the seed and the keys of data and algorithms can be varied")
    if name in LEVELS:  # A series with `keep: 1` is the reference that uses every row, at every point.
        keys = [key for key in keys if entries(document)[int(key[1])].get("keep") != 1] or keys
    for key in keys:
        if name in LEVELS and isinstance(index := key[1], int):
            for own in (level for level in LEVELS if entries(document)[index].get(level) is not None):
                problem = f"two censoring levels at once: the {section} also varies {name}; keep one"
                raise document.error((*key[:2], own), problem)
    return keys


def one_level(key: Key) -> Key:
    """Return a key with the three kinds of censoring level spelt alike, since each replaces the others."""
    return (*key[:-1], "level") if key[-1] in LEVELS else key


def assign_varied(document: Document, written: Key, index: int, keys: list[Key], value: Any) -> None:
    """Put one value of a sweep or a grid at its `varied_keys`. Errors about it name where it was written."""
    for key in keys:
        assign(document, key, value, document.place((*written, index)))
        document.spellings[key] = written


def assign(document: Document, key: Key, value: Any, place: str) -> None:
    """Put a value at a key. Later errors about it name `place`."""
    if key[0] == "algorithms" and len(key) > 1:
        entries(document)
    node = document.tree
    for depth, part in enumerate(key):
        if isinstance(node, list) and isinstance(part, int):
            if part >= len(node):
                raise InputError(
                    f"{place}: {key_text(key[:depth])} has only {len(node)} entries, counted from 0"
                )
        elif not isinstance(node, dict) or isinstance(part, int):
            raise InputError(f"{place}: {key_text(key[:depth])} has no part {part!r}")
        if depth < len(key) - 1:
            if isinstance(node, dict) and node.get(part) is None:
                node[part] = {}
                document.places[key[: depth + 1]] = place
            node = node[part]
    if isinstance(node, dict):
        for old in _superseded(key, value, node):
            del node[old]
    node[key[-1]] = copy.deepcopy(value)
    document.places = {other: at for other, at in document.places.items() if other[: len(key)] != key}
    document.places[key] = place


def _superseded(key: Key, value: Any, section: dict[str, Any]) -> list[str]:
    """Return the keys beside `key` that cannot go with its new value."""
    if key[0] == "sweep" and len(key) == 2:
        return list(section)
    if key[0] == "algorithms" and key[-1] in (*LEVELS, "match_keep") and value is not None:
        return [name for name in section if name in (*LEVELS, "match_keep")]
    if key == ("data", "generator") and isinstance(value, str) and value in GENERATORS:
        # Any key may be a parameter of a user's generator. Otherwise an unknown one is a typo, to be reported.
        known = section if ":" in str(section.get("generator")) else Data.model_fields
        return [name for name in section if name in known and name not in GENERATORS[value].keys]
    return []


def apply_settings(document: Document, settings: dict[str, str], methods: Methods) -> None:
    """Apply each KEY=VALUE, given by the flag that set it. One that a later one undoes is refused."""
    applied = {flag: _apply_setting(document, text, flag, methods) for flag, text in settings.items()}
    for index, (flag, (keys, value)) in enumerate(applied.items()):
        later = {key: other for other in list(applied)[index + 1 :] for key in applied[other][0]}
        causes = []
        for key in keys:
            now = _lookup(document.tree, key)
            above = [other for start, other in later.items() if key[: len(start)] == start]
            if now != value and (above or (now is None and later)):
                causes.append(above[-1] if above else "a later --set")
        if len(causes) == len(keys):
            raise InputError(
                f"{document.source}, {flag}: has no effect, since {causes[0]} replaces it; keep one"
            )


def _lookup(tree: Any, key: Key) -> Any:
    try:
        return functools.reduce(operator.getitem, key, tree)
    except (LookupError, TypeError):
        return None


def _apply_setting(document: Document, text: str, flag: str, methods: Methods) -> tuple[list[Key], Any]:
    """Return the keys that were set, and their value. A key of the sweep or the grid is narrowed to the value."""
    name, written = split_setting(text, "--set")
    place = (
        flag
        if not flag.startswith("--set")
        else f"{document.source}, {flag if len(text) < 80 else f'--set {name}'}"
    )
    keys = targets(document, name, methods, place)
    value = _value(written, keys[0], place)
    for section in ("sweep", "grid"):
        if existing := varied_as(document, section, name, methods):
            # A grid's keys, as they are spelt and ordered, name its folders. Only another kind of level is new.
            spelling = name if name in LEVELS or section == "sweep" else existing
            varied = document.tree[section]
            document.tree[section] = {spelling if key == existing else key: varied[key] for key in varied}
            keys = [(section, spelling)]
    for key in keys:
        stop_tuning(document, key)
        assign(document, key, value, place)
    if keys[0][0] == "sweep" and value is not None:
        document.tree.pop("curve", None)
    return keys, value


def varied_as(document: Document, section: str, name: str, methods: Methods) -> str | None:
    """Return the key of the sweep or the grid that varies what `name` stands for, if there is one."""
    varied = document.tree.get(section)
    for other in varied if isinstance(varied, dict) else ():
        with contextlib.suppress(InputError):  # An unknown key is reported later, with its line.
            same = [targets(document, one, methods, "") for one in (name, other)]
            if {name, other} <= set(LEVELS) or same[0] == same[1]:
                return str(other)
    return None


def stop_tuning(document: Document, key: Key) -> None:
    """Take a parameter out of its algorithm's `tune`, because the command line gives it a value."""
    if len(key) == 3 and key[0] == "algorithms" and isinstance(key[1], int):
        for entry in entries(document)[key[1] : key[1] + 1]:
            if isinstance(entry.get("tune"), dict):
                entry["tune"].pop(key[2], None)


def _value(written: str, key: Key, place: str) -> Any:
    if key[-1] in ("title", "label", "name", "path", "target") and written not in ("", "null"):
        return written.encode(errors="replace").decode()
    try:
        return parse_document(written, place, key=key).tree
    except InputError as error:
        raise InputError(str(error).replace(f"{place}, line 1", place)) from None
