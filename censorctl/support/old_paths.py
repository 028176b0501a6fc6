"""The paths under which releases kept their classes, so that their pickles load and their imports work."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Below `censorctl`. A package stands for its modules too, and "module:name" for one renamed class.
MOVED = {
    "estimators.ac_rls": "estimators.paper.ac_rls",
    "estimators.base": "estimators.core.base",
    "estimators.censored_mle": "estimators.baselines.censored_mle",
    "estimators.corrected": "estimators.extensions.corrected.estimator",
    "estimators.efficient": "estimators.extensions.efficient.estimator",
    "estimators.errors": "estimators.core.errors",
    "estimators.event_kf": "estimators.extensions.kalman.event_kf",
    "estimators.kaczmarz": "estimators.baselines.kaczmarz",
    "estimators.lms": "estimators.paper.ac_lms",
    "estimators.ls": "estimators.baselines.ls",
    "estimators.nac": "estimators.paper.sa_mle.sensor",
    "estimators.nlms": "estimators.baselines.nlms",
    "estimators.parts.separation": "estimators.paper.sa_mle.separation",
    "estimators.parts.spot_check": "estimators.core.poor_fit",
    "estimators.sa_mle": "estimators.paper.sa_mle.receiver",
    "estimators.sketches": "estimators.baselines.sketches",
    "estimators.sm_nlms": "estimators.baselines.sm_nlms",
    "estimators.subsampling": "estimators.baselines.subsampling",
    "estimators.weighted": "estimators.extensions.weighted.estimator",
    "sklearn.settings": "sklearn.parameters",
    "sklearn.settings:Settings": "sklearn.parameters:CheckedParameters",
    "estimators.parts": "estimators.shared",
    "data.table": "reader",
}


class _OldPaths(MetaPathFinder, Loader):
    """Imports an old path as an empty module that looks its names up in the new one, when they are asked for."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = fullname.partition(".")
        if package != "censorctl" or not (old in MOVED or old.startswith("data.table.")):
            return None
        return ModuleSpec(fullname, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        new = MOVED.get(old) or old.replace("data.table", MOVED["data.table"])

        def look_up(name: str) -> object:
            home, current = MOVED.get(f"{old}:{name}", f"{new}:{name}").split(":")
            return getattr(import_module(f"censorctl.{home}"), current)

        import_module(f"censorctl.{new}")
        vars(module)["__getattr__"] = look_up


def install() -> None:
    """Make the old paths importable. Nothing is imported until one is used."""
    sys.meta_path.append(_OldPaths())
