"""What `optimize` gives."""

from dataclasses import dataclass

from ..signals import Cycle


@dataclass(frozen=True)
class Optimum(Cycle):
    """The best cycle for a demand."""

    active_limits: tuple[str, ...] = ()
    """The keys of the plant's limits on which it lies."""
    global_cop: float = 0.0
    """The COP at this demand if the charge were free to choose."""
    global_charge_kg: float = 0.0
    """And the charge that would give it. Both are this cycle's, if a fit left the charge unknown."""
    outside_calibration: tuple[str, ...] = ()
    """The signals in which it lies beyond the data to which the plant was fitted."""
    solve_ms: float = 0.0
    run_fraction: float = 1.0
    """The share of the time that it runs. The signals are those while it does."""
    global_heating_cop: float = 0.0
    warnings: tuple[str, ...] = ()
    global_system_cop: float = 0.0
    mean_power_w: float = 0.0
    """All electric power, as a mean over running, starts, standby and defrosts."""
    starts_per_hour: float = 0.0
    backup_heating_w: float = 0.0
    """What the load's electric heater adds to `heating_w`. It is part of `mean_power_w`."""
    defrost_interval_s: float = 0.0
    """The best time from one defrost to the next. It is 0 if the coil stays clear."""
    frost_power_w: float = 0.0
    """The part of `mean_power_w` that frost and defrosts add. The other signals are a clear coil's."""
    compressors_running: int = 1
    base_heat_w: float = 0.0
    """If it alternates between two stages, what one compressor fewer gives for the rest of the time."""
    base_compressor_power_w: float = 0.0
    """And what those then take."""
