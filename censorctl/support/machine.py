"""This machine's memory and processor."""

import atexit
import contextlib
import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# Allocations between two garbage collections. At Python's default of 700, scanning the objects that imports
# create takes a fifth of a short command's time.
_GC_THRESHOLD = 100_000
# By default glibc returns a chunk's arrays to the system once they are freed, and the next chunk's pages must be
# mapped and zeroed anew. These are mallopt's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes.
_MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}


@cache
def collect_garbage_rarely() -> None:
    """Speed up a process of our own, and spare it the last collection at exit. A library must not call this."""
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Other systems have no mallopt.
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def installed_bytes(root: Path = Path("/")) -> int | None:
    """Return the memory of this machine, container or batch job, or None where it cannot be told."""
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in _memory_limit_files(root):
        with contextlib.suppress(OSError, ValueError):  # A file may be absent, or say "max".
            sizes.append(int(limit.read_text()))
    return min(sizes, default=None)


def _memory_limit_files(root: Path) -> Iterator[Path]:
    """Yield the limit of this process's control group and of each group around it, in both Linux layouts.

    A container's limit is at the top. SLURM and systemd put a job's further down, above the process's own group.
    """
    groups = {"": "/", "memory": "/"}  # By controller; version 2 has one tree, and names no controller.
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            yield root / "sys/fs/cgroup" / controller / folder / name


@cache
def processor() -> str:
    """Return the processor's model name."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
