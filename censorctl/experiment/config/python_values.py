"""A config written in Python, turned into the plain values that YAML would have given."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from censorctl.estimators import estimator_class, estimator_names
from censorctl.experiment.config.document import MAX_DEPTH, Document, Key
from censorctl.experiment.config.session import SESSION
from censorctl.support.messages import brief


class PlainValues:
    """Replaces each class or function by a name. `session` gains those that no module's file holds."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.session = dict(variables)
        self._named: dict[str, Any] = {}

    def config(self, tree: Mapping[str, Any]) -> Any:
        """Return a whole config. A class from the session is labelled with its own name, not `__main__:Name`."""
        plain = self.value(tree, ())
        for section in ("algorithms", "overlays"):
            if listed := plain.get(section):
                plain[section] = [
                    _labelled(one) for one in (listed if isinstance(listed, list) else [listed])
                ]
        return plain

    def value(self, value: Any, key: Key) -> Any:
        error = Document("config").error
        if len(key) > MAX_DEPTH:
            raise error(key[:1], f"nested more than {MAX_DEPTH} levels deep")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(name): self.value(item, (*key, str(name))) for name, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.value(item, (*key, index)) for index, item in enumerate(value)]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, complex):
            return str(value).strip("()")
        if value is None or isinstance(value, str | int | float):
            return value
        if not (callable(value) and isinstance(getattr(value, "__name__", None), str)):
            hint = "; give its class, and its parameters as keys" if hasattr(value, "fit") else ""
            raise error(
                key,
                f"must be a number, a text, a list, a dict, a class or a function, not {brief(value)}{hint}",
            )
        reference = self._reference(value)
        if self._named.setdefault(reference, value) is not value:
            raise error(key, f"a second class or function named {value.__name__!r}; give each its own name")
        return reference

    def _reference(self, thing: Any) -> str:
        module, name = getattr(thing, "__module__", SESSION), thing.__name__.strip("<>")
        if module.startswith("censorctl.estimators."):
            for registered in estimator_names():
                if estimator_class(registered) is thing:
                    return registered
        if module != SESSION and getattr(sys.modules.get(module), name, None) is thing:
            return f"{module}:{name}"
        self.session[name] = thing
        return f"{SESSION}:{name}"


def _labelled(entry: Any) -> Any:
    entry = {"name": entry} if isinstance(entry, str) else entry
    if isinstance(entry, dict) and str(entry.get("name")).startswith(f"{SESSION}:"):
        return {"label": entry["name"].partition(":")[2]} | entry
    return entry
