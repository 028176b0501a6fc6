"""Online censored regression: least squares on a stream that skips the rows which carry little news."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from censorctl.support import old_paths

__version__ = "0.2.0"

old_paths.install()

# The public names beside those of `censorctl.estimators`, by the module that holds them.
_PUBLIC = {
    "api.experiments": ("run", "load", "ExperimentResult", "ExperimentWarning"),
    "api.reducing": ("reduce",),
    "api.tables": ("fit", "load_model", "FitResult", "FittedModel", "FitWarning"),
    "link": ("Sender", "Receiver", "LinkError"),
    "reader.options": ("TableError",),
    "experiment.errors": ("InputError", "RunError"),
    "tabular.errors": ("FitError",),
}

if TYPE_CHECKING:
    from censorctl.api.experiments import ExperimentResult as ExperimentResult
    from censorctl.api.experiments import ExperimentWarning as ExperimentWarning
    from censorctl.api.experiments import load as load
    from censorctl.api.experiments import run as run
    from censorctl.api.reducing import reduce as reduce
    from censorctl.api.tables import FitResult as FitResult
    from censorctl.api.tables import FittedModel as FittedModel
    from censorctl.api.tables import FitWarning as FitWarning
    from censorctl.api.tables import fit as fit
    from censorctl.api.tables import load_model as load_model
    from censorctl.estimators import *  # noqa: F403
    from censorctl.experiment.errors import InputError as InputError
    from censorctl.experiment.errors import RunError as RunError
    from censorctl.link import LinkError as LinkError
    from censorctl.link import Receiver as Receiver
    from censorctl.link import Sender as Sender
    from censorctl.reader.options import TableError as TableError
    from censorctl.tabular.errors import FitError as FitError
else:
    # Names are resolved on first use, so that `censorctl --help` imports no numerical library.

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            public = _PUBLIC | {"estimators": import_module("censorctl.estimators").__all__}
            modules = {each: module for module, names in public.items() for each in names}
            if name == "__all__":
                return sorted(modules)
            if name in modules:
                return getattr(import_module(f"censorctl.{modules[name]}"), name)
        raise AttributeError(f"module 'censorctl' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
