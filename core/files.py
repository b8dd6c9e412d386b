"""Reading the text that people save, and writing files whole or not at all."""

import codecs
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


def read_text(path: Path, *, legacy: bool = True) -> str:
    """The file's text: UTF-16 if it is marked so, else UTF-8, else if `legacy` Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if marked else ("utf-8-sig", "cp1252")[: 1 + legacy]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not text that can be read: save it as UTF-8")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoted, the line shows up a decimal comma, a curly quote or a space that is none.
        at = re.search(r"at line ([0-9]+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip(" \t") if at else ""
        raise InputError(f"not valid TOML: {error}" + f" in {shown(line)}" * bool(line)) from None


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
