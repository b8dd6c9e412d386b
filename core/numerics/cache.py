"""The user's cache folder. Anything in it may be missing or damaged, and it may be read-only."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from ..errors import InputError
from ..files import replacing


def digest(data: bytes | str) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:24]


@cache
def source_digest(folder: Path, pattern: str = "**/*.py") -> str:
    """Changes whenever the code under a folder does."""
    return digest(b"".join(path.read_bytes() for path in sorted(folder.glob(pattern))))


def cache_path(name: str) -> Path:
    return Path(os.environ.get("COLDLOOP_CACHE") or platformdirs.user_cache_dir("coldloop"), name)


def sealed(body: bytes) -> bytes:
    """The body, and then its checksum. A shared library still loads with that at its end."""
    return body + digest(body).encode()


def read_sealed(path: Path) -> bytes | None:
    """A sealed file's body, unless the file is missing or damaged."""
    with suppress(OSError):
        whole = path.read_bytes()
        body = whole[: -len(digest(b""))]
        if sealed(body) == whole:
            return body
    return None


def write_sealed(path: Path, body: bytes) -> bool:
    """Whether it could be written. Two writers at once each leave a whole file."""
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(sealed(body))
    except InputError:
        return False
    return True
