"""An FMU's ZIP file, laid out as section 2.3 of FMI 2.0.5 asks, with the licences of what it carries."""

import stat
import zipfile
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path

_LICENCES = "documentation/licenses"
_NOTICE = """This was exported by coldloop. It carries

{parts}

Its fluid properties are polynomials fitted to CoolProp (MIT licence), of which it holds no code.
"""


def licences(packages: Iterable[str], *others: str) -> dict[str, bytes]:
    """The licence files of these installed packages, and an index that also lists `others`."""
    files, parts = {}, []
    for package in packages:
        texts = [f.read_binary() for f in metadata.files(package) or () if _is_licence(f)]
        if texts:
            files[f"{_LICENCES}/{package}.txt"] = b"\n".join(texts)
        terms = f"{package}.txt" if texts else "the MIT licence"
        parts.append(f"code of {package} {metadata.version(package)}, under {terms}")
    notice = _NOTICE.format(parts="\n".join(f"- {part}" for part in (*parts, *others)))
    return {f"{_LICENCES}/license.txt": notice.encode()} | files


def _is_licence(file: metadata.PackagePath) -> bool:
    """In an installed package's metadata, or at the root of a checkout."""
    return file.name.startswith("LICENSE") and (len(file.parts) == 1 or "-info" in file.parts[0])


def write(path: Path, files: Mapping[str, bytes]) -> None:
    """Every member can be read by any user, as a host may unpack an FMU as one and run it as another."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3  # Unix, so that the mode counts wherever it is written
            mode = 0o755 if name.startswith("binaries/") else 0o644
            member.external_attr = (stat.S_IFREG | mode) << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
