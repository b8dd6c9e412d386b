"""Reading the text that people save, and writing files whole or not at all."""

import codecs
import re
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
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
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    scratch = path.parent / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
