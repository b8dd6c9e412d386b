"""All that a user's program can depend on, one line for each thing. A release may only add lines.

python -m validation.public_surface    adds today's new lines to the stored list
"""

import dataclasses
import inspect
import tempfile
from pathlib import Path

import fmpy
import httpx
import typer

import coldloop
from coldloop._cli import app
from coldloop._runs.local_service import local_service

STORED = Path(__file__).with_name("stored") / "public_surface.txt"


def _arguments(label, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
        yield f"python {label}({each.name}{position})"


def python_names():
    for name in coldloop.__all__:
        thing = getattr(coldloop, name)
        yield f"python {name}"
        if dataclasses.is_dataclass(thing):
            yield from (f"python {name}.{each.name}" for each in dataclasses.fields(thing))
        elif not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield from _arguments(name, thing)
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            if not method.startswith("_"):
                yield from _arguments(f"{name}.{method}", function)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for each in command.params for flag in each.opts)


def routes(url):
    for path, methods in httpx.get(f"{url}/openapi.json", trust_env=False).json()["paths"].items():
        for method, operation in methods.items():
            yield f"route {method} {path}"
            bodies = {"request": operation.get("requestBody", {})} | operation["responses"]
            for label, body in bodies.items():
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                if label in ("request", "200", "422"):
                    yield from (
                        f"route {path} {label} {key}" for key in schema.get("properties", ())
                    )


def fmu_variables(folder):
    for model in ("smb", "controller"):
        path = coldloop.export_fmu(Path(folder, f"{model}.fmu"), model=model)
        for each in fmpy.read_model_description(path).modelVariables:
            yield f"fmu {model} {each.name} {each.causality} {each.type} {each.valueReference}"


def surface(url, folder):
    return {*python_names(), *flags(), *routes(url), *fmu_variables(folder)}


if __name__ == "__main__":
    with local_service() as service, tempfile.TemporaryDirectory() as scratch:
        lines = surface(service.url, scratch) | set(STORED.read_text().splitlines())
    STORED.write_text("\n".join(sorted(lines)) + "\n")
