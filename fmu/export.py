"""Write an FMU."""

import os
import uuid
from pathlib import Path

from ..core.errors import InputError, shown
from ..core.files import replacing
from ..core.models.balances import Model
from ..core.models.simulation import Simulation, check_model
from ..core.optimisation.optimum import default_inputs
from ..core.plant import Plant
from ..core.plantfile import DEFAULT_PLANT, PlantLike, format_plant, load_plant
from . import python_fmu
from .description import Identity
from .plant_slave import PlantSlave

_TITLES = {"reduced": "reduced model", "smb": "switched moving-boundary model"}


def export_fmu(
    path: str | os.PathLike[str], plant: PlantLike = DEFAULT_PLANT, model: Model = "reduced"
) -> Path:
    """Write a plant's model as an FMI 2.0 co-simulation FMU. A failure leaves `path` as it was."""
    path, plant, model = Path(path), load_plant(plant), check_model(model)
    if path.suffix != ".fmu":
        raise InputError(f"the output {shown(str(path))} is not allowed: its name must end in .fmu")
    inputs = default_inputs(plant)
    Simulation(plant, model, **inputs)  # refuse now, and not in the host, if it cannot start
    with replacing(path) as scratch:
        settings = {"model": model, "inputs": inputs}
        identity = _identity(plant, model)
        python_fmu.pack(scratch, plant, identity, PlantSlave, settings, "numpy casadi platformdirs")
    return path


def _identity(plant: Plant, model: str) -> Identity:
    guid = uuid.uuid5(uuid.NAMESPACE_OID, model + format_plant(plant))
    description = f"{plant.name}: {_TITLES[model]} of a {plant.refrigerant} refrigeration plant"
    return Identity(f"coldloop_{model}", str(guid), description, float(plant.control.sample_time_s))
