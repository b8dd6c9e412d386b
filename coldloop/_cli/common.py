"""The application, and the options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ..core import DEFAULT_PLANT as DEFAULT_PLANT
from ..core.errors import ColdloopError, InputError, shown

app = typer.Typer(
    help="Run vapour-compression refrigeration plants at their best efficiency. "
    "Exit status: 0 done, 1 no solution, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Model(StrEnum):
    reduced = "reduced"
    smb = "smb"


class Site(StrEnum):
    ideal = "ideal"
    ordinary = "ordinary"
    slow = "slow"
    file = "file"


PlantOption = Annotated[str, Option(metavar="P", help="A built-in plant's name, or a plant file.")]
JsonOption = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
OutputOption = Annotated[Path, Option("--output", "-o", metavar="PLANT.toml")]
FolderOption = Annotated[Path, Option(metavar="DIR", help="Where the files go.")]
SiteOption = Annotated[
    Site, Option(help="The probes and the valve's drive to simulate. 'file' is the plant's [site].")
]
Settings = list[str] | None
ConditionsOption = Annotated[Settings, Option("--set", metavar="NAME=VALUE", help="A condition.")]


def settings(pairs: Settings) -> dict[str, Any]:
    """Parse the NAME=VALUE pairs of --set."""
    values = {}
    for pair in pairs or ():
        name, _, text = pair.partition("=")
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"--set {shown(pair)} is not allowed: expected NAME=NUMBER") from None
    return values


def check_output(output: Path, columns: Path | None) -> None:
    """Refuse an output that is no TOML file, or that would replace the column map."""
    if output.suffix != ".toml" or output.resolve() == (columns and columns.resolve()):
        raise InputError(f"the output {output} is not allowed: it must be a .toml file of its own")


@contextmanager
def errors_as_json(wanted: bool) -> Iterator[None]:
    """With --json, a refusal goes to stdout too, as the service would send it."""
    try:
        yield
    except ColdloopError as error:
        if wanted:
            from ..api.bodies import error_reply
            from .console import print_json

            print_json(error_reply(error))
        raise
