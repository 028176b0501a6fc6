"""Users' estimators, generators and metrics, each named by a reference of the form `module:Name`.

The source of a local module, and of the local modules that it imports, is read once and sent with every
task. So workers need no shared disk, and the code that runs is the code that was hashed.
"""

import hashlib
import importlib
import importlib.util
import inspect
import pickle
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterable, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from censorctl.experiment.config.session import SESSION, Snapshot, snapshot
from censorctl.support.messages import suggestion
from censorctl.support.source_code import imported_modules


class LocalModule(NamedTuple):
    """A user's file; or, under its whole reference, a `snapshot` of something defined in a Python session."""

    name: str
    file: str
    source: bytes
    snapshot: Snapshot | None = None

    @property
    def imports(self) -> list[str]:
        """The modules that it names, with the packages around them and around itself."""
        if self.snapshot:
            names = list(self.snapshot.modules)
        else:
            names = [self.name, *imported_modules(self.name, self.source, is_package=self.is_package)]
        return [name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)]

    @property
    def is_package(self) -> bool:
        return self.file.endswith("__init__.py")


Bundle = tuple[LocalModule, ...]


def search_path(*folders: Path) -> list[Path]:
    """Return `folders`, then the parts of Python's path that hold no installed packages (PYTHONPATH)."""
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    own = [Path(entry) for entry in sys.path if not any(Path(entry).is_relative_to(top) for top in installed)]
    return list(dict.fromkeys(folder.resolve() for folder in (*folders, *own)))


def gather(references: Iterable[str], folders: Sequence[Path], session: Mapping[str, Any]) -> Bundle:
    """Read the local modules behind some references, with every local module that they import.

    `session` holds by name what a reference to `__main__` may mean. A reference that is not found is skipped
    here, and reported when it is loaded.
    """
    found: dict[str, LocalModule] = {}
    names = []
    for reference in filter(_is_well_formed, references):
        module, _, name = reference.partition(":")
        if module != SESSION:
            names.append(module)
        elif callable(session.get(name)):
            found[reference] = LocalModule(reference, "", b"", snapshot(session[name]))
            names += found[reference].imports
    pending = [(name, list(folders)) for name in names]
    while pending:
        name, roots = pending.pop()
        if name in found or not (located := _locate(name, roots)):
            continue
        root, file = located
        found[name] = LocalModule(name, str(file), file.read_bytes())
        parts = name.split(".")
        for depth in range(1, len(parts)):
            init = root.joinpath(*parts[:depth], "__init__.py")
            package = ".".join(parts[:depth])
            if init.is_file():
                pending.append((package, [root]))
            else:
                found[package] = LocalModule(package, str(init), b"")
        imported = imported_modules(name, found[name].source, is_package=found[name].is_package)
        pending += [(other, [root, *folders]) for other in imported]
    return tuple(found[name] for name in sorted(found))


def _is_well_formed(reference: str) -> bool:
    module, _, name = reference.partition(":")
    return all(part.isidentifier() for part in [*module.split("."), name])


def _locate(name: str, roots: Sequence[Path]) -> tuple[Path, Path] | None:
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names or top in ("censorctl", SESSION):
        return None
    loaded = sys.modules.get(top)
    for root in roots:
        stem = root.joinpath(*name.split("."))
        for file in (stem / "__init__.py", stem.with_suffix(".py")):
            # A library that is in use must not be swapped for a local file of the same name.
            free = (
                loaded is None
                or top in _IMPORTER.modules
                or Path(getattr(loaded, "__file__", None) or "").is_relative_to(root)
            )
            if file.is_file() and free:
                return root, file
    return None


class _Importer(MetaPathFinder, Loader):
    """Serves one bundle at a time, since two configs may each bring a module of the same name."""

    def __init__(self) -> None:
        self.modules: dict[str, LocalModule] = {}
        self.unpickled: dict[str, Any] = {}
        self.shadowed: dict[str, ModuleType] = {}
        self.lock = threading.RLock()

    def activate(self, bundle: Bundle) -> None:
        modules = {module.name: module for module in bundle}
        if modules != self.modules:
            for name in self.modules:
                sys.modules.pop(name, None)
            sys.modules.update(self.shadowed)
            self.shadowed = {name: sys.modules.pop(name) for name in modules if name in sys.modules}
            self.modules, self.unpickled = modules, {}
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (module := self.modules.get(fullname)) is None:
            return None
        inside = [str(Path(module.file).parent)] if module.is_package else None
        return importlib.util.spec_from_file_location(
            fullname, module.file, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: ModuleType) -> None:
        local = self.modules[module.__name__]
        exec(compile(local.source, local.file, "exec", dont_inherit=True), module.__dict__)


_IMPORTER = _Importer()


def import_module(name: str, bundle: Bundle) -> ModuleType:
    """Import a module from the bundle, or else from what is installed."""
    with _IMPORTER.lock:
        _IMPORTER.activate(bundle)
        return importlib.import_module(name)


def release() -> None:
    """Give a Python session its own modules back, in place of the copies that an experiment ran."""
    with _IMPORTER.lock:
        _IMPORTER.activate(())


def load_class(reference: str, bundle: Bundle) -> Any:
    """Return a user's class. The ValueError says what is wrong, and where in the user's code."""
    return _load(reference, bundle, "class")


def load_function(reference: str, bundle: Bundle) -> Any:
    """Return a user's function. The ValueError says what is wrong, and where in the user's code."""
    return _load(reference, bundle, "function")


def _load(reference: str, bundle: Bundle, kind: str) -> Any:
    module_name, _, name = reference.partition(":")
    if not _is_well_formed(reference):
        example = "MyClass" if kind == "class" else "my_function"
        raise ValueError(f"{reference!r} is not of the form my_module:{example}")
    try:
        if module_name == SESSION:
            origin, members = "this Python session", {name: _unpickle(reference, bundle)}
        else:
            module = import_module(module_name, bundle)
            origin = getattr(module, "__file__", None) or module_name
            members = vars(module) | {name: getattr(module, name, None)}
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            hint = "put it beside the config or in this folder"
            hint = "leave out '.py'" if module_name.endswith(".py") else hint
            raise ValueError(f"there is no module {module_name!r}; {hint}") from None
        raise ValueError(f"importing {module_name} failed: {describe_failure(error, bundle)}") from None
    is_class = kind == "class"
    suitable = [
        key for key, value in members.items() if callable(value) and inspect.isclass(value) == is_class
    ]
    if name not in suitable:
        hint = "Define it, then call censorctl.run." if module_name == SESSION else suggestion(name, suitable)
        raise ValueError(f"{origin} has no {kind} {name!r}. {hint}")
    return members[name]


def _unpickle(reference: str, bundle: Bundle) -> Any:
    with _IMPORTER.lock:
        _IMPORTER.activate(bundle)
        held = _IMPORTER.modules.get(reference)
        if held and held.snapshot and reference not in _IMPORTER.unpickled:
            _IMPORTER.unpickled[reference] = pickle.loads(held.snapshot.pickle)
        return _IMPORTER.unpickled.get(reference)


def source_digest(reference: str, bundle: Bundle) -> str:
    """Hash the code behind a reference: its module and the local ones it leads to, or the installed package."""
    modules = {module.name: module for module in bundle}
    name = reference if reference in modules else reference.partition(":")[0]
    if name in modules:
        reached, pending = set(), [name]
        while pending:
            if (name := pending.pop()) in modules and name not in reached:
                reached.add(name)
                pending += modules[name].imports
        sources = []
        for module in (module for module in bundle if module.name in reached):
            code = module.snapshot.digest.encode() if module.snapshot else module.source
            sources += [module.name.encode(), code]
    else:
        package = import_module(name.partition(".")[0], bundle)
        top = Path(package.__file__ or import_module(name, bundle).__file__ or "")
        files = sorted(top.parent.rglob("*.py")) if top.name == "__init__.py" else [top]
        sources = [file.read_bytes() for file in files if file.is_file()]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


def describe_failure(error: BaseException, bundle: Bundle) -> str:
    """Return an exception on one line, with the last place in the user's own code that it passed."""
    files = {module.file for module in bundle}
    cells = {file for module in bundle if module.snapshot for file in module.snapshot.files}
    place = ""
    for frame in traceback.extract_tb(error.__traceback__):
        if frame.filename in files:
            place = f" ({Path(frame.filename).name}, line {frame.lineno})"
        elif frame.filename in cells:
            place = f" (in {frame.name}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
