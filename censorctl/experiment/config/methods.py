"""What the runner may know about an estimator: its constructor's parameters and its methods."""

import inspect
from dataclasses import dataclass
from typing import Any

from censorctl import estimators
from censorctl.experiment.config import plugins
from censorctl.experiment.config.schema import LEVELS
from censorctl.theory.thresholds import keep_for_ratio, keep_for_tau, tau_for_keep


@dataclass(frozen=True)
class Method:
    """A registered estimator or a user's class. It holds no class, so it can be sent to any worker."""

    name: str
    parameters: tuple[str, ...]
    takes_any: bool
    streams: bool
    fits: bool
    bundle: plugins.Bundle
    censors_non_adaptively: bool
    code_digest: str = ""
    """Of a user's class."""
    takes_complex: bool = True
    predates_walk: bool = False

    @property
    def is_users(self) -> bool:
        return ":" in self.name

    @property
    def has_level(self) -> bool:
        return any(level in self.parameters for level in LEVELS)

    def level(self, kind: str, value: Any, *, circular: bool) -> dict[str, Any]:
        """Return a censoring level as the parameter that this method takes."""
        if kind in self.parameters:
            return {kind: value}
        keep = as_keep(kind, value, circular=circular)
        if "keep" in self.parameters:
            return {"keep": keep}
        if isinstance(keep, list):
            raise ValueError(f"{self.name} takes no 'keep', so it cannot follow a pattern")
        if "tau" in self.parameters:
            return {"tau": tau_for_keep(keep, circular=circular)}
        return {"censoring_ratio": 1 - keep}

    def create(self, parameters: dict[str, Any]) -> Any:
        if self.is_users:
            return plugins.load_class(self.name, self.bundle)(**parameters)
        return estimators.make_estimator(self.name, **parameters)


def as_keep(kind: str, value: Any, *, circular: bool = False) -> Any:
    """Return any kind of censoring level as the fraction to keep. Complex data have `circular` noise.

    >>> as_keep("censoring_ratio", [0.9, 0.5])
    [0.1, 0.5]
    """
    if isinstance(value, list):
        return [as_keep(kind, item, circular=circular) for item in value]
    if kind == "tau":
        return keep_for_tau(value, circular=circular)
    return value if kind == "keep" else keep_for_ratio(value)


def find_method(name: str, bundle: plugins.Bundle) -> Method:
    """Look up an algorithm's name. The ValueError says what is wrong with it."""
    name = name.strip()
    if ":" not in name:
        cls: Any = estimators.estimator_class(name)
        parameters, streams = estimators.parameter_names(cls), hasattr(cls, "partial_fit")
        traits = cls.censors_non_adaptively, "", cls.takes_complex, getattr(cls, "predates_walk", False)
        return Method(name.lower(), parameters, False, streams, True, (), *traits)
    cls = plugins.load_class(name, bundle)
    streams, fits = (callable(getattr(cls, method, None)) for method in ("partial_fit", "fit"))
    if not (streams or fits):
        raise ValueError(f"{name} has neither a fit nor a partial_fit method")
    signature = inspect.signature(cls).parameters.values()
    named = tuple(
        item.name for item in signature if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)
    )
    takes_any = any(item.kind == item.VAR_KEYWORD for item in signature)
    # Released configs rely on this default for a user's class that does not declare the trait.
    non_adaptive = getattr(cls, "censors_non_adaptively", {"warmup", "sigma", "tau"} <= set(named))
    digest = plugins.source_digest(name, bundle)
    takes_complex = bool(getattr(cls, "takes_complex", True))
    return Method(name, named, takes_any, streams, fits, bundle, bool(non_adaptive), digest, takes_complex)
