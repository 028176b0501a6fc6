"""The paths under which releases kept their classes, so that their pickles load and their imports work."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Below `censorctl`. "module" is a module that is gone, and "module:name" one name that has left a module.
MOVED = {
    "data.protein": "data.public",
    "data.protein:DataUnavailableError": "data.download:DataUnavailableError",
    "data.public:Table": "data.public:LoadedTable",
    "data.table": "reader",
    "data.table:Design": "reader:LoadedDesign",
    "data.table.design": "reader.design",
    "data.table.design:Design": "reader.design:LoadedDesign",
    "data.table.options": "reader.options",
    "data.table.schema": "reader.schema",
    "estimators.ac_rls": "estimators.paper.ac_rls",
    "estimators.base": "estimators.core.base",
    "estimators.base:SelectsRows": "estimators.core.streaming:SelectsRows",
    "estimators.base:StreamingEstimator": "estimators.core.streaming:StreamingEstimator",
    "estimators.censored_mle": "estimators.baselines.censored_mle",
    "estimators.corrected": "estimators.extensions.corrected.estimator",
    "estimators.efficient": "estimators.extensions.efficient.estimator",
    "estimators.errors": "estimators.core.errors",
    "estimators.event_kf": "estimators.extensions.kalman.filters",
    "estimators.kaczmarz": "estimators.baselines.kaczmarz",
    "estimators.lms": "estimators.paper.ac_lms",
    "estimators.ls": "estimators.baselines.ls",
    "estimators.nac": "estimators.paper.sa_mle.sensor",
    "estimators.nlms": "estimators.baselines.nlms",
    "estimators.parts": "estimators.shared",
    "estimators.parts.separation": "estimators.paper.sa_mle.separation",
    "estimators.parts.spot_check": "estimators.core.poor_fit",
    "estimators.parts.spot_check:SpotCheck": "estimators.core.poor_fit:FitCheck",
    "estimators.sa_mle": "estimators.paper.sa_mle.receiver",
    "estimators.sketches": "estimators.baselines.sketches",
    "estimators.sm_nlms": "estimators.baselines.sm_nlms",
    "estimators.subsampling": "estimators.baselines.subsampling",
    "estimators.weighted": "estimators.extensions.weighted.estimator",
    "report.figure": "report.figures.figure",
    "report.style": "report.figures.style",
    "sklearn.settings": "sklearn.parameters",
    "sklearn.settings:Settings": "sklearn.parameters:CheckedParameters",
}
_MODULES = {f"censorctl.{old.partition(':')[0]}" for old in MOVED}


class _OldPaths(MetaPathFinder, Loader):
    """Gives each module of the table a `__getattr__` that finds its former names. One that is gone is empty."""

    def find_spec(self, fullname: str, path: Any, target: object = None) -> ModuleSpec | None:
        if fullname not in _MODULES:
            return None
        if fullname.partition(".")[2] in MOVED:
            return ModuleSpec(fullname, self, is_package=True)
        if spec := PathFinder.find_spec(fullname, path):
            spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        old, spec = module.__name__.partition(".")[2], module.__spec__

        def look_up(name: str) -> object:
            if f"{old}:{name}" in MOVED:
                home, name = MOVED[f"{old}:{name}"].split(":")
            elif old in MOVED and not name.startswith("__"):
                home = MOVED[old]
            else:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(import_module(f"censorctl.{home}"), name)

        vars(module)["__getattr__"] = look_up
        if old in MOVED:
            names = vars(import_module(f"censorctl.{MOVED[old]}"))
            vars(module)["__all__"] = names.get("__all__", [name for name in names if name[0] != "_"])
        elif spec:
            module.__loader__ = spec.loader = spec.loader_state
            spec.loader_state.exec_module(module)


def install() -> None:
    """Make the old paths importable. Nothing is imported until one is used."""
    sys.meta_path.insert(0, _OldPaths())
