"""The decorators that compile kernels with numba and keep them on disk where it can."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import overload

from censorctl.numerics.errors import JitDisabledError
from censorctl.support.source_code import PACKAGE, imported_modules

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call. Like `lean_kernel`, it cannot allocate arrays."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: _Function) -> _Function:
    """Like `inner`, for a function so short that a call would cost as much as its work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def lean_kernel(function: _Function) -> _Function:
    """Compile a function on first use, with the GIL released, and cache it on disk if anywhere is writable.

    It counts no references, which makes calls in a row loop cheaper, so it cannot allocate arrays.
    """
    return _compile(function)


def real_or_complex(for_real: Callable[..., Any], for_complex: Callable[..., Any]) -> Callable[..., Any]:
    """Return an inlined function that is `for_complex` if any argument is complex, and `for_real` otherwise.

    Both are plain functions, with the same names for their arguments. The choice is made as the calling kernel
    compiles, so real rows pay nothing for it.
    """

    def chosen(*arguments: Any) -> Any:
        raise JitDisabledError

    @wraps(for_real)
    def choose(*arguments: Any) -> Callable[..., Any]:
        is_complex = any(isinstance(getattr(kind, "dtype", kind), numba.types.Complex) for kind in arguments)
        return for_complex if is_complex else for_real

    overload(chosen, {"forceinline": True, "error_model": "numpy", "_nrt": False}, strict=False)(choose)
    return chosen


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        # Scalar formulas run as plain Python. Vector instructions have no such form.
        needs_compiler = "censorctl.numerics.simd" in _reached(function.__module__)
        return cast(_Function, _refuse_to_run) if needs_compiler else function
    # numba sees a change in a kernel's own file, but not in a file it calls into. The cache is filed under
    # the function's name, so the name carries a digest of both.
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(
        function
    )
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache folder is writable.
        _announce()
    return cast(_Function, compiled)


def _refuse_to_run(*arguments: Any) -> None:
    raise JitDisabledError


class _Cache(FunctionCache):  # type: ignore[misc]
    """A disk cache whose faults cost a compile, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


@cache
def _digest(module: str) -> str:
    """Return a digest of a module's source and of all in this package that its imports lead to."""
    reached = _reached(module)
    return hashlib.sha256(b"".join(reached[name] for name in sorted(reached))).hexdigest()[:8]


def _reached(module: str) -> dict[str, bytes]:
    reached: dict[str, bytes] = {}
    pending = [module]
    while pending:
        if (name := pending.pop()) not in reached:
            reached[name], imported = _read(name)
            pending += imported
    return reached


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """Return the source of one of this package's modules or subpackages, and what it imports."""
    top, *parts = module.split(".")
    stem = PACKAGE.joinpath(*parts)
    for file in (stem / "__init__.py", stem.with_suffix(".py")) if top == PACKAGE.name else ():
        with contextlib.suppress(OSError):
            source = file.read_bytes()
            return source, tuple(imported_modules(module, source, is_package=file.parent == stem))
    return b"", ()


@cache
def _announce() -> None:
    """Say that a compile is starting. The command line names a file, which the first of its processes claims."""
    if marker := os.environ.get("_CENSORCTL_COMPILE_MARKER"):
        with contextlib.suppress(OSError):
            Path(marker).touch(exist_ok=False)
            print(
                "\r\x1b[KCompiling kernels for this machine: a few seconds for each new method.",
                file=sys.stderr,
            )
