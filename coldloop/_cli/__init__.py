"""The command line. Each command imports what it needs, so that the others start quickly.

May import: _demo, _field, _parallel, _reports, _runs, _studies, api, core, fmu.
"""

import io
import sys

from ..core.errors import ColdloopError, InputError

# Importing these registers their commands.
from . import (  # noqa: F401
    field_commands,
    log_commands,
    own_plant_commands,
    paper_commands,
    plan_commands,
    plant_commands,
    service_commands,
    study_commands,
)
from .common import app


def main() -> None:
    """Run the command line. An error of coldloop's own becomes a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console with no ° must not stop the command
    try:
        app(prog_name="coldloop")
    except ColdloopError as error:
        print(f"coldloop: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
