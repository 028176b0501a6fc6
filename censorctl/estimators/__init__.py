"""The estimators, by name and by class. Each is imported when first asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from censorctl.estimators.core.base import Estimator as Estimator
from censorctl.estimators.core.base import parameter_names as parameter_names
from censorctl.estimators.core.errors import BudgetWarning as BudgetWarning
from censorctl.estimators.core.errors import DivergenceError as DivergenceError
from censorctl.estimators.core.errors import LevelError
from censorctl.estimators.core.errors import NotFittedError as NotFittedError
from censorctl.estimators.core.errors import ParameterError as ParameterError
from censorctl.estimators.core.errors import PoorFitWarning as PoorFitWarning
from censorctl.estimators.core.parameters import keep_from_censoring_ratio
from censorctl.estimators.core.streaming import StreamingEstimator as StreamingEstimator
from censorctl.support.messages import suggestion

if TYPE_CHECKING:
    from censorctl.estimators.baselines.censored_mle import CensoredMLE as CensoredMLE
    from censorctl.estimators.baselines.kaczmarz import Kaczmarz as Kaczmarz
    from censorctl.estimators.baselines.ls import LS as LS
    from censorctl.estimators.baselines.nlms import NLMS as NLMS
    from censorctl.estimators.baselines.sketches import CountSketchLS as CountSketchLS
    from censorctl.estimators.baselines.sketches import HadamardLS as HadamardLS
    from censorctl.estimators.baselines.sketches import LeverageLS as LeverageLS
    from censorctl.estimators.baselines.sketches import UniformLS as UniformLS
    from censorctl.estimators.baselines.sm_ap import SMAP as SMAP
    from censorctl.estimators.baselines.sm_nlms import SMNLMS as SMNLMS
    from censorctl.estimators.baselines.subsampling import IBOSSLS as IBOSSLS
    from censorctl.estimators.baselines.subsampling import OSMACLS as OSMACLS
    from censorctl.estimators.extensions.corrected.estimator import CorrectedLS as CorrectedLS
    from censorctl.estimators.extensions.efficient.estimator import EfficientACRLS as EfficientACRLS
    from censorctl.estimators.extensions.kalman.filters import ACKF as ACKF
    from censorctl.estimators.extensions.kalman.filters import KF as KF
    from censorctl.estimators.extensions.kalman.filters import EventKF as EventKF
    from censorctl.estimators.extensions.weighted.estimator import WeightedACRLS as WeightedACRLS
    from censorctl.estimators.paper.ac_lms import ACLMS as ACLMS
    from censorctl.estimators.paper.ac_lms import LMS as LMS
    from censorctl.estimators.paper.ac_lms import RobustACLMS as RobustACLMS
    from censorctl.estimators.paper.ac_rls import ACRLS as ACRLS
    from censorctl.estimators.paper.ac_rls import RLS as RLS
    from censorctl.estimators.paper.ac_rls import RobustACRLS as RobustACRLS
    from censorctl.estimators.paper.sa_mle.receiver import SAMLE as SAMLE
    from censorctl.estimators.paper.sa_mle.receiver import SAMLE2 as SAMLE2
    from censorctl.estimators.paper.sa_mle.sensor import NonAdaptiveCensor as NonAdaptiveCensor

# Each group is a folder of this package. `lms` and `rls` are the paper's methods with no censoring, so their
# classes are in its folder.
_GROUPS = {
    "paper": {
        "sa-mle": "paper.sa_mle.receiver:SAMLE",
        "sa-mle2": "paper.sa_mle.receiver:SAMLE2",
        "ac-lms": "paper.ac_lms:ACLMS",
        "ac-rls": "paper.ac_rls:ACRLS",
        "rac-lms": "paper.ac_lms:RobustACLMS",
        "rac-rls": "paper.ac_rls:RobustACRLS",
    },
    "baselines": {
        "lms": "paper.ac_lms:LMS",
        "rls": "paper.ac_rls:RLS",
        "ls": "baselines.ls:LS",
        "censored-mle": "baselines.censored_mle:CensoredMLE",
        "kaczmarz": "baselines.kaczmarz:Kaczmarz",
        "hadamard-ls": "baselines.sketches:HadamardLS",
        "uniform-ls": "baselines.sketches:UniformLS",
        "leverage-ls": "baselines.sketches:LeverageLS",
        "countsketch-ls": "baselines.sketches:CountSketchLS",
        "osmac-ls": "baselines.subsampling:OSMACLS",
        "iboss-ls": "baselines.subsampling:IBOSSLS",
        "nlms": "baselines.nlms:NLMS",
        "sm-nlms": "baselines.sm_nlms:SMNLMS",
        "sm-ap": "baselines.sm_ap:SMAP",
    },
    "extensions": {
        "efficient-ac-rls": "extensions.efficient.estimator:EfficientACRLS",
        "weighted-ac-rls": "extensions.weighted.estimator:WeightedACRLS",
        "corrected-ls": "extensions.corrected.estimator:CorrectedLS",
        "kf": "extensions.kalman.filters:KF",
        "ac-kf": "extensions.kalman.filters:ACKF",
        "event-kf": "extensions.kalman.filters:EventKF",
    },
}
_REGISTRY = {name: place for group in _GROUPS.values() for name, place in group.items()}
_CLASSES = {
    place.split(":")[1]: place for place in (*_REGISTRY.values(), "paper.sa_mle.sensor:NonAdaptiveCensor")
}


def estimator_names() -> tuple[str, ...]:
    """Return every name that `make_estimator` takes."""
    return tuple(_REGISTRY)


def estimator_groups() -> dict[str, tuple[str, ...]]:
    """Return those names by whose method each is: the paper's, a baseline, or one of our extensions."""
    return {group: tuple(members) for group, members in _GROUPS.items()}


def estimator_class(name: str) -> type[Estimator]:
    """Return the class with this name, in any letter case."""
    key = str(name).strip().lower()
    if key not in _REGISTRY:
        raise ValueError(f"unknown algorithm {name!r}. {suggestion(key.replace('_', '-'), _REGISTRY)}")
    found: type[Estimator] = _load(_REGISTRY[key])
    return found


def make_estimator(name: str, **params: Any) -> Estimator:
    """Return a new estimator, its parameters checked. `censoring_ratio` may stand in for 1 - `keep`.

    >>> make_estimator("AC-RLS", sigma=3.0, censoring_ratio=0.75)
    ACRLS(sigma=3.0, keep=0.25)
    """
    cls = estimator_class(name)
    known = parameter_names(cls)
    if "keep" in known and (ratio := params.pop("censoring_ratio", None)) is not None:
        if params.get("keep") is not None or params.get("tau") is not None:
            raise LevelError("give only one of tau, keep and censoring_ratio", "censoring_ratio")
        params["keep"] = keep_from_censoring_ratio(ratio)
    for key in params:
        if key not in known:
            raise ParameterError(f"{name} has no parameter {key!r}. {suggestion(key, known)}", key)
    estimator = cls(**params)
    estimator.check_params()
    return estimator


def unpickle_estimator(class_name: str) -> Estimator:
    """Return an empty instance of a public class. Pickles call this, so that they name no private module."""
    cls: type[Estimator] = _load(_CLASSES[class_name])
    return cls.__new__(cls)


def _load(place: str) -> Any:
    module, name = place.split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __all__ = [*_CLASSES, "Estimator", "StreamingEstimator", "make_estimator", "unpickle_estimator"]
    __all__ += ["estimator_class", "estimator_groups", "estimator_names", "parameter_names"]
    __all__ += ["BudgetWarning", "DivergenceError", "NotFittedError", "ParameterError", "PoorFitWarning"]

    def __getattr__(name: str) -> Any:
        if name not in _CLASSES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _load(_CLASSES[name])
