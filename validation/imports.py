"""The rules on imports that `make lint` holds, beside Ruff's and Import Linter's.

- A package imports only those of its siblings that its docstring lists after "May import:".
- No module imports another's private name, and nothing outside the tests imports from them.
- Every other project that is imported is declared in `pyproject.toml`.
"""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
SOURCE = ("coldloop", "core", "api", "fmu")
OTHERS = ("validation", "benchmarks", "tests", "docs", "examples")
FOR_USERS = ("dask", "modbus", "bacnet", "mqtt")  # the extras that the product itself may import
PROJECTS = {"odf": "odfpy"}  # that are not named after their modules


def broken_layers():
    graph = grimp.build_graph("coldloop", cache_dir=None)
    for package in sorted(graph.find_descendants("coldloop")):
        parent, _, name = package.rpartition(".")
        start = ROOT.joinpath(*package.split("."), "__init__.py")
        if not start.exists():
            continue
        listed = re.search(r"May import: ([^.]*)", ast.get_docstring(_parsed(start)) or "")
        if not listed:
            yield f'{package}: its docstring must say what it "May import:"'
            continue
        allowed = {name, *re.findall(r"\w+", listed[1])}
        for sibling in graph.find_children(parent):
            used = (
                graph.direct_import_exists(importer=package, imported=sibling, as_packages=True)
                if sibling != package
                else False
            )
            if used and sibling.rpartition(".")[2] not in allowed:
                yield f"{package} imports {sibling}, which its docstring does not allow"


def _parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def _project_name(text):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", text)[0].lower())


def _imports(path):
    """Each module that it imports, with its leading dots, and the names taken from that."""
    for node in ast.walk(_parsed(path)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or ""), [alias.name for alias in node.names]


def broken_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras, installed = project["optional-dependencies"], packages_distributions()
    for folder in (*SOURCE, *OTHERS):
        usable = [extras[each] for each in (FOR_USERS if folder in SOURCE else extras)]
        declared = {
            _project_name(each) for group in (project["dependencies"], *usable) for each in group
        }
        own = {"", "coldloop", *(() if folder in SOURCE else {*OTHERS} - {"tests"}), folder}
        for path in sorted((ROOT / folder).rglob("*.py")):
            for module, names in _imports(path):
                where, top = path.relative_to(ROOT), module.split(".")[0]
                yield from (
                    f"{where} imports the private {name}" for name in names if name[0] == "_"
                )
                # One that is not installed is taken to be named after its module, as `ruamel.yaml` is.
                guesses = [PROJECTS.get(top, top) or "none", module.strip(".") or "none"]
                providers = set(map(_project_name, installed.get(top, guesses)))
                if top not in own | sys.stdlib_module_names and not providers & declared:
                    yield f"{where} imports {top}, which is not declared for {folder}"


if __name__ == "__main__":
    sys.exit("\n".join([*broken_layers(), *broken_imports()]) or None)
