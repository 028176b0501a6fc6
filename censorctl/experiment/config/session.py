"""Classes and functions that no file holds, such as those of a notebook's cells.

Each is sent to workers as a pickle of its code and of the current values of the global names that it uses.
"""

import dis
import hashlib
import io
import marshal
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

SESSION = "__main__"


class Snapshot(NamedTuple):
    """`digest` changes when the code or a value that it uses does, and not when a cell is merely run again."""

    pickle: bytes
    digest: str
    files: tuple[str, ...]
    """What a traceback calls the cells that its code came from."""
    modules: tuple[str, ...]
    """The modules that it refers to by name, and that a worker must be able to import."""


def snapshot(thing: Any) -> Snapshot:
    """Pickle a class or a function. The ValueError says why that cannot be done."""
    whole, hashed = io.BytesIO(), io.BytesIO()
    hasher = _Hasher(hashed)
    try:
        _Copier(whole).dump(thing)
        hasher.dump(thing)
    except Exception as error:
        raise ValueError(
            f"{thing.__name__} uses a value that cannot be sent to a worker ({error}); "
            "make that value inside it, or move it to a file"
        ) from None
    digest = hashlib.sha256(hashed.getvalue()).hexdigest()
    return Snapshot(whole.getvalue(), digest, tuple(hasher.files), tuple(sorted(hasher.modules)))


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles a class so that it comes back as a copy.

    cloudpickle gives each class a random id. Loading it in this process would overwrite the methods of the
    user's own class with ones that no longer see the notebook's variables.
    """

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):  # cloudpickle would drop the file name, which tracebacks need.
            return marshal.loads, (marshal.dumps(thing),)
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2:
            make, (*arguments, _random_id, extra), *state = reduced
            return make, (*arguments, None, extra), *state
        return reduced


class _Hasher(_Copier):
    """Writes what decides a result, and leaves out file names, line numbers and compiled code."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.files: set[str] = set()
        self.modules: set[str] = set()

    def persistent_id(self, thing: Any) -> bytes | None:
        # Pickle writes a text once for each object that holds it, and equal texts may or may not be one object.
        return thing.encode(errors="backslashreplace") if type(thing) is str else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            self.files.add(thing.co_filename)
            self.modules |= {op.argval for op in dis.get_instructions(thing) if op.opname == "IMPORT_NAME"}
            names = thing.co_names, thing.co_varnames, thing.co_freevars, thing.co_argcount
            return tuple, ([thing.co_code, thing.co_consts, thing.co_exceptiontable, thing.co_flags, *names],)
        if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):
            return list, (), [thing.py_func, repr(getattr(thing, "targetoptions", None))]
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(thing, type | FunctionType) and thing.__module__:
            self.modules.add(thing.__module__)
        return super().reducer_override(thing)
