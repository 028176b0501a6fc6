"""Reading Python source, to tell when compiled kernels, stored runs and workers are out of date."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


@cache
def package_digest(unused: tuple[str, ...] = ()) -> str:
    """Hash this package's source, apart from the subpackages in `unused`. Line ends do not count."""
    digest = hashlib.sha256()
    for name in sorted(
        file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py") if file.is_file()
    ):
        if name.partition("/")[0].removesuffix(".py") not in unused:
            digest.update(b"\0".join([name.encode(), (PACKAGE / name).read_bytes().replace(b"\r", b""), b""]))
    return digest.hexdigest()[:24]


def imported_modules(name: str, source: bytes, *, is_package: bool) -> Iterator[str]:
    """Yield the full name of everything that a module imports. Some of these are not modules themselves.

    >>> sorted(imported_modules("a.b", b"import os\\nfrom . import c", is_package=False))
    ['a', 'a.c', 'os']
    """
    try:
        pending: list[ast.AST] = [ast.parse(source)]
    except (SyntaxError, ValueError):
        return  # Importing the module reports it, with the line.
    package = name.split(".") if is_package else name.split(".")[:-1]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            if origin := ".".join([*base, *filter(None, [node.module])]):
                yield origin
                yield from (f"{origin}.{alias.name}" for alias in node.names)
        else:
            pending += (child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr))
