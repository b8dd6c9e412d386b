"""Reading the text that people save, and writing files whole or not at all."""

import math
import os
import re
import shutil
import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import InputError, shown

_UNICODE = ("utf_8", "utf_16")
_WINDOWS = "cp1252"


def read_text(path: Path, *, legacy: bool = True) -> str:
    """The text of a file in UTF-8, in marked UTF-16 or, if `legacy`, in Windows-1252."""
    from charset_normalizer import from_bytes  # an FMU carries this module, and lacks that package

    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encodings = (*_UNICODE, _WINDOWS) if legacy else _UNICODE
    # Its guess from how tidy a text looks takes "ΔT" for Windows-1252, so our own order decides.
    readings = from_bytes(raw, cp_isolation=list(encodings), threshold=math.inf)
    best = min(readings, key=lambda reading: encodings.index(reading.encoding), default=None)
    if best is None or "\0" in str(best):
        raise InputError(f"{path} is not text that can be read: save it as UTF-8")
    return str(best).replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    """Its tables, or an error that quotes the line at fault."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoted, the line shows up a decimal comma, a curly quote or a space that is none.
        at = re.search(r"at line ([0-9]+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip(" \t") if at else ""
        where = f" in {shown(line)}" if line else ""
        raise InputError(f"not valid TOML: {error}{where}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path whose content goes to `path` only if the block succeeds.

    A link there stays a link, a device stays a device, and a file keeps its permissions.
    """
    try:
        writing = _through(path) if _is_stream(path) else _in_place_of(_target(path), path.suffix)
        with writing as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _in_place_of(target: Path, suffix: str) -> Iterator[Path]:
    scratch = target.parent / f".{uuid.uuid4().hex}{suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with suppress(FileNotFoundError):
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _through(stream: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (scratch := Path(folder, stream.name))
        with scratch.open("rb") as source, stream.open("ab") as sink:
            shutil.copyfileobj(source, sink)


def _target(path: Path) -> Path:
    """Where any links lead."""
    with suppress(FileNotFoundError):
        path.stat()  # refuses links that go round in a circle
    return path.resolve()


def _is_stream(path: Path) -> bool:
    """A device, a pipe, or a file that this process's own output goes to, as by /dev/stdout."""
    if not path.exists() or path.is_dir():
        return False
    if not path.is_file():
        return True
    with suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(own)) for own in (1, 2))
    return False
