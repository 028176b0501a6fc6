"""Public files: found in a folder or the user's cache, or else downloaded, and always checked."""

import contextlib
import gzip
import hashlib
import io
import os
import time
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from censorctl.support.files import write_atomically

# A request that gets one of these HTTP statuses is retried after each of these pauses, in seconds.
_RETRY_STATUSES, _PAUSES = (429, 500, 502, 503, 504), (1.0, 3.0)
_TIMEOUT = 20
_MAX_BYTES = 200 << 20  # Three times the largest file. More than that cannot have the right checksum.
_BAD_ARCHIVE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class DataUnavailableError(Exception):
    """A public data set is neither on this machine nor to be downloaded."""


class PublicFile(NamedTuple):
    """`sha256` is that of the unpacked bytes. An address may lead to the file, its gzip, or a zip that holds it."""

    name: str
    sha256: str
    addresses: tuple[str, ...]


class _UnusableError(Exception):
    """A local copy or a download is missing, damaged or has the wrong checksum."""


def fetch(file: PublicFile) -> bytes:
    """Return the file's unpacked content."""
    reasons = []
    if folder := os.environ.get("CENSORCTL_DATA"):
        root, names = Path(folder).expanduser(), (file.name, f"{file.name}.gz")
        copies = [
            path for pattern in ("", "*/") for name in names for path in sorted(root.glob(pattern + name))
        ]
        for path in copies:
            try:
                return _unpack_and_verify(path.read_bytes(), file)
            except (_UnusableError, OSError) as error:
                reasons.append(f"{path} is of no use ({getattr(error, 'strerror', None) or error})")
        reasons = reasons or [f"it is not in {folder}"]

    import pooch

    cached = Path(pooch.os_cache("censorctl")) / file.name
    with contextlib.suppress(_UnusableError, OSError):
        return _unpack_and_verify(cached.read_bytes(), file)
    offline = os.environ.get("CENSORCTL_OFFLINE", "").lower() not in ("", "0", "false", "no")
    reasons += ["CENSORCTL_OFFLINE forbids a download"] * offline
    for address in () if offline else file.addresses:
        try:
            content = _unpack_and_verify(_download(address), file)
        except _UnusableError as error:
            reasons.append(f"a download failed ({error})")
            continue
        with contextlib.suppress(OSError):  # With no cache, the next command downloads it again.
            cached.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(cached, content)
        return content
    raise DataUnavailableError(
        f"the public file {file.name} cannot be had: {'; '.join(dict.fromkeys(reasons))}. Download "
        f"{file.addresses[0]} and put {file.name} in the folder that CENSORCTL_DATA names, or in {cached.parent}"
    )


def _download(address: str) -> bytes:
    import pooch

    pauses = list(_PAUSES)
    while True:
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT, chunk_size=1 << 16)(address, body := io.BytesIO(), None)
            return body.getvalue()
        except OSError as error:  # The errors of requests are OSErrors.
            status = getattr(getattr(error, "response", None), "status_code", None)
            if status not in _RETRY_STATUSES or not pauses:
                raise _UnusableError(f"HTTP status {status}" if status else type(error).__name__) from None
        time.sleep(pauses.pop(0))


def _unpack_and_verify(content: bytes, file: PublicFile) -> bytes:
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MAX_BYTES)
        elif content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = [name for name in archive.namelist() if PurePosixPath(name).name == file.name]
            if not members:
                raise _UnusableError(f"the archive holds no {file.name}")
            content = archive.open(members[0]).read(_MAX_BYTES)
    except (*_BAD_ARCHIVE, ValueError):
        raise _UnusableError("a damaged archive") from None
    if hashlib.sha256(content).hexdigest() != file.sha256:
        raise _UnusableError("wrong checksum")
    return content
