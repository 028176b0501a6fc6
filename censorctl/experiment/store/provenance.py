"""The versions and machines that computed a result. Nothing here names a user, a host or a path."""

import os
import platform
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from censorctl import __version__
from censorctl.support.machine import processor
from censorctl.support.source_code import PACKAGE


class Machine(NamedTuple):
    """What computed a run: this computer, or a cluster's worker."""

    python: str
    numpy: str
    scipy: str
    numba: str
    system: str
    cpu: str
    cores: int | None

    def agrees_with(self, other: "Machine", *, timed: bool) -> bool:
        """Tell whether a run from one may stand for a run from the other. Times need the same processor too."""
        libraries = (self.numpy, self.scipy, self.numba) == (other.numpy, other.scipy, other.numba)
        return libraries and (not timed or self.cpu == other.cpu)


@cache
def this_machine() -> Machine:
    libraries = version("numpy"), version("scipy"), version("numba")
    system = f"{platform.system()} {platform.machine()}"
    return Machine(platform.python_version(), *libraries, system, processor(), os.cpu_count())


@cache
def _commit() -> str | None:
    """Return the commit of the checkout that the package runs from; None for an installed copy."""
    if not (PACKAGE.parent / ".git").exists():
        return None
    command = "git --no-optional-locks describe --always --dirty --abbrev=12 --exclude=*"
    try:
        done = subprocess.run(command.split(), cwd=PACKAGE, capture_output=True, check=True, timeout=10)
        return done.stdout.decode().strip()
    except (OSError, subprocess.SubprocessError):
        return None


def environment(machines: Iterable[Machine]) -> dict[str, Any]:
    """Describe what computed a result's runs. Where the machines differ, a value lists them all."""
    listed = [machine._asdict() for machine in sorted(machines, key=repr)]
    joined = {name: ", ".join(sorted({str(one[name]) for one in listed})) for name in Machine._fields}
    computed = {name: joined[name] for name in ("python", "numpy", "scipy", "numba")}
    return {
        "versions": {
            "censorctl": __version__,
            **computed,
            **{name: version(name) for name in ("matplotlib", "joblib")},
        },
        "commit": _commit(),
        "system": joined["system"],
        "cpu": joined["cpu"],
        "cores": listed[0]["cores"],
        "threads": 1,
        "machines": listed,
    }
