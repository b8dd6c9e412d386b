"""One kind of study, for any number of plants."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from .._parallel.journal import open_journal
from .._parallel.pools import Pool, choose_pool
from .._parallel.runner import Planner, Runner
from .._parallel.work import OK, Row
from .._runs.csv_files import growing_csv
from .._runs.run import Progress, Values
from ..core.errors import InputError, one_of, shown
from ..core.optimisation.practice import HELD_SUPERHEAT
from ..core.plants.plant import Plant, check_conditions
from ..core.plants.plantfile import DEFAULT_PLANT, PlantLike, built_in_plants, load_plant
from ..core.signals import SIGNALS
from ..core.sites.simulated_site import SEED, SiteName, check_site_name
from ..core.tables.grid import WORKBOOKS
from ..core.tables.reader import TableLike
from . import charge, robustness, sweeps
from . import profile as profiles
from .policies import PRICE, Practice

Kind = Literal["sweep", "profile", "charge", "robustness"]
_KINDS: dict[str, ModuleType] = {
    "sweep": sweeps,
    "profile": profiles,
    "charge": charge,
    "robustness": robustness,
}


def study(
    kind: Kind,
    plants: PlantLike | Iterable[PlantLike] = DEFAULT_PLANT,
    *,
    profile: TableLike | None = None,
    points: int = sweeps.USUAL_POINTS,
    runs: int = 20,
    seed: int = 0,
    error_pct: float = 15.0,
    site: SiteName | Literal["random"] = "random",
    superheat_k: float | None = None,
    condensing_c: float | None = None,
    price_per_kwh: float | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **conditions: float,
) -> Iterator[dict[str, Any]]:
    """The rows of a study, plant by plant, as they become known. It runs while they are being read.

    `plants` are plants, or folders of plant files. A "sweep" takes `points`; "profile" and "charge"
    take a `profile`, or a folder with one for each plant; "robustness" takes `runs`, `seed`,
    `error_pct` and `site`. A "profile" is compared with ordinary practice at `superheat_k`, whose fixed
    head is `condensing_c`, and has costs if given `price_per_kwh`.

    Every row has `plant`, `status` and `message`, and None for what a failed case lacks.

    The cases run on every core, or in `workers` processes, or on the Dask cluster at `scheduler`. With
    `out`, the rows also go to a CSV file in that folder, and what is already done there is not redone.
    """
    module = _KINDS[one_of("kind", kind, _KINDS)]
    if (profile is None) == ("profile" in module.TAKES):
        raise InputError(f"a {kind} study {'needs a' if profile is None else 'takes no'} profile")
    check_site_name(site, robustness.DRAWN)
    named = find_plants(plants)
    conditions = check_conditions(conditions)
    loads = None if profile is None else _profile_source(profile, conditions)
    settings = {
        "conditions": conditions,
        "points": int(sweeps.POINTS.check(points)),
        "runs": int(robustness.RUNS.check(runs)),
        "seed": int(SEED.check(seed)),
        "error_pct": robustness.ERROR.check(error_pct),
        "site": site,
        "practice": Practice(
            None if superheat_k is None else HELD_SUPERHEAT.check(superheat_k),
            None if condensing_c is None else SIGNALS["condensing_c"].check(condensing_c),
            None if price_per_kwh is None else PRICE.check(price_per_kwh),
        ),
    }

    def planner(name: str, plant: Plant) -> Any:
        hours = _profile_of(name, loads, conditions) if isinstance(loads, dict) else loads
        own = settings | {"profile": hours}
        return module.plan(plant, *(own[each] for each in module.TAKES))

    if out is not None and os.path.isfile(out):  # noqa: PTH113  never raises
        raise InputError(f"out = {shown(str(out))} is a file: expected a folder for the results")
    table = None if out is None else table_path(kind, out)
    source = Path(profile) if isinstance(profile, str | os.PathLike) else None
    if table and source and table.resolve() == source.resolve():
        raise InputError(f"the results would replace the profile {source}: choose another folder")
    return _rows(kind, named, planner, choose_pool(workers, scheduler), table, progress)


def table_path(kind: Kind, out: str | os.PathLike[str]) -> Path:
    return Path(out, f"{kind}.csv")


def _rows(
    kind: Kind,
    plants: Mapping[str, PlantLike],
    planner: Planner,
    pool: AbstractContextManager[Pool],
    table: Path | None,
    progress: Progress | None,
) -> Iterator[Row]:
    columns = ("plant", "status", *_KINDS[kind].COLUMNS, "message")
    with ExitStack() as stack:
        journal = stack.enter_context(open_journal(table and table.with_suffix(".journal")))
        runner = Runner(stack.enter_context(pool), journal)
        write = stack.enter_context(growing_csv(table, columns)) if table else None
        for found in runner.rows(plants, planner, progress):
            row = {name: found.get(name) for name in columns}
            if write:
                write(row)
            yield row


def summary(kind: Kind, rows: Sequence[Row]) -> Row:
    """Summarise one plant's rows. If none is good, it has the first one's status and message alone."""
    head = next((row for row in rows if row["status"] == OK), rows[0])
    totals = _KINDS[kind].summary(rows) if head["status"] == OK else {}
    return {name: head[name] for name in ("plant", "status", "message")} | totals


def find_plants(plants: PlantLike | Iterable[PlantLike]) -> dict[str, PlantLike]:
    """Collect plants, each under the name of its file.

    One that is named must load; one found in a folder may fail later.
    """
    found: dict[str, PlantLike] = {}
    for each in [plants] if isinstance(plants, Plant | str | os.PathLike) else plants:
        entries: list[tuple[str, PlantLike]]
        if isinstance(each, Plant):
            entries = [(each.name, each)]
        elif each not in built_in_plants() and os.path.isdir(each):  # noqa: PTH112  never raises
            entries = [(path.stem, path) for path in _files(Path(each), ".toml")]
        else:
            entries = [(Path(each).stem, load_plant(each))]
        for name, plant in entries:
            if name in found:
                where = "" if isinstance(each, Plant) else f", the second from {each}"
                raise InputError(f"two plants have the name {shown(name)}{where}: rename one")
            found[name] = plant
    if not found:
        raise InputError("plants is empty: expected a plant, or a folder of plant files")
    return found


def _files(folder: Path, *suffixes: str) -> list[Path]:
    try:
        paths = sorted(folder.iterdir(), key=lambda path: path.name)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    # Hidden files and Office's lock files are nobody's data.
    wanted = [
        p for p in paths if p.suffix.lower() in suffixes and not p.name.startswith((".", "~$"))
    ]
    if not wanted:
        raise InputError(f"the folder {folder} has no {' or '.join(suffixes)} file")
    return wanted


def _profile_source(profile: TableLike, given: Values) -> profiles.Profile | dict[str, list[Path]]:
    """One for all plants, or the files in a folder by their names."""
    if not (isinstance(profile, str | os.PathLike) and os.path.isdir(profile)):  # noqa: PTH112
        return profiles.read_profile(profile, given)
    by_name: dict[str, list[Path]] = {}
    for path in _files(Path(profile), ".csv", *WORKBOOKS):
        by_name.setdefault(path.stem, []).append(path)
    return by_name


def _profile_of(name: str, files: Mapping[str, list[Path]], given: Values) -> profiles.Profile:
    if len(paths := files.get(name, [])) != 1:
        raise InputError(f"the folder of profiles must have one of {name}.csv and {name}.xlsx")
    return profiles.read_profile(paths[0], given)
