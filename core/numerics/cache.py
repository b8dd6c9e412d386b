"""The user's cache folder. Anything in it may be missing or damaged, and it may be read-only."""

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from ..errors import InputError
from ..files import replacing

_RELATIVE_IMPORT = re.compile(r"^\s*from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(data: bytes | str) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:24]


@cache
def source_digest(folder: Path, pattern: str = "**/*.py") -> str:
    """Changes whenever the code under a folder does."""
    return digest(b"".join(path.read_bytes() for path in sorted(folder.glob(pattern))))


def core_digest() -> str:
    """Changes with any of the physics or the algorithms."""
    return source_digest(Path(__file__).parents[1])


def digest_with_imports(module: Path) -> str:
    """Changes with a module's code, and with that of the project's modules that it imports."""
    found: set[Path] = set()
    waiting = [module]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read_module(path)[1]
    return digest("".join(sorted(_read_module(path)[0] for path in found)))


@cache
def _read_module(path: Path) -> tuple[str, list[Path]]:
    """Its digest, and the files that its relative imports name. To parse it would slow each start."""
    text, imported = path.read_text(encoding="utf-8"), []
    for dots, dotted, names in _RELATIVE_IMPORT.findall(text):
        source = path.parents[len(dots) - 1].joinpath(*dotted.split("."))
        imported += [source.with_suffix(".py"), source / "__init__.py"]
        imported += [source / f"{name}.py" for name in re.findall(r"\w+", names) if source.is_dir()]
    return digest(text), [each for each in imported if each.is_file()]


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
