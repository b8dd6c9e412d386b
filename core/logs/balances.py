"""What any cycle's readings must obey, whatever the plant: the first and second laws."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..fluids import library
from ..numerics.symbolic import Array, Flags
from ..plants.dew_points import saturation
from ..plants.duty import DUTIES
from ..plants.plant import Plant
from ..signals import ATMOSPHERE, DRY, to_si, unit_of
from .averaging import Averages
from .log import PRESSURES, Log, Points
from .screening import THROUGHOUT, Defect

_STILL_BROKEN = 0.1  # of the points. A correction that leaves fewer in breach explains the breach.
_MOST_EXPLANATIONS = 3  # in one message
_SLACK = 2.5  # K by which probes, glide and pressure drop may seem to break the second law
_WIDEST = 60.0  # K between a refrigerant and its secondary fluid
_UNCLOSED = 1.4  # the most that one side of a heat balance may be of the other
_MIX_UPS: dict[str, dict[str, Callable[[Array], Array]]] = {
    "_bara": {
        "gauge pressure": lambda x: x + ATMOSPHERE,
        "in psi": lambda x: x / 14.504,
        "in MPa": lambda x: 10 * x,
        "ten times too high": lambda x: x / 10,
    },
    "_c": {
        "in °F": lambda x: (x - 32) / 1.8,
        "ten times too high": lambda x: x / 10,
        "ten times too low": lambda x: 10 * x,
    },
    "_k": {"in °F": lambda x: x / 1.8, "ten times too high": lambda x: x / 10},
    "_w": {"in kW": lambda x: 1e3 * x, "in Btu/h": lambda x: 0.29307 * x},
    "_kg_s": {"in kg/h": lambda x: x / 3600, "in kg/min": lambda x: x / 60},
}


class Breach(NamedTuple):
    """A law that some signals break together, and the points at which they do."""

    signals: tuple[str, ...]
    what: str
    points: Flags


def breaches(plant: Plant, points: Points) -> list[Breach]:
    """Each law that these points break.

    Only what was measured is judged, as the plant file's conditions may be just a guess.
    """
    return [each for each in _balances(plant, points) if each.points.any()]


def within_balances(
    log: Log, plant: Plant, averages: Averages
) -> tuple[Averages, list[Defect], str]:
    """Without the points that no cycle could give. If that is nearly all, it gives the reason instead."""
    found = breaches(plant, {n: v for n, v in averages.points.items() if n in log.columns})
    if not found:
        return averages, [], ""
    found.sort(key=lambda each: -each.points.sum())
    worst, wrong = found[0], np.any([each.points for each in found], axis=0)
    throughout = bool(wrong.mean() > THROUGHOUT)
    why = _explanation(log, plant, averages.only(worst.points).points, throughout=throughout)
    if throughout:
        names = " and ".join(map(log.named, worst.signals))
        return averages, [], f"{names} {worst.what} in {worst.points.mean():.0%} of the log.{why}"
    defects, told = [], np.zeros_like(wrong)
    for each in found:
        for one in averages.defects(log, each.points & ~told, each.signals, each.what):
            defects.append(replace(one, message=one.message + why) if each is worst else one)
        told |= each.points
    return averages.only(~wrong), defects, ""


def _balances(plant: Plant, points: Points) -> Iterator[Breach]:
    fluid = library.refrigerant(plant.refrigerant)
    heats: dict[str, tuple[tuple[str, ...], Array]] = {}
    low, high = PRESSURES
    if low in points and high in points:
        yield Breach(PRESSURES, "show no lift", points[high] <= points[low])
    for duty, pressure, zone in zip(
        DUTIES.values(), PRESSURES, ("superheat_k", "subcooling_k"), strict=True
    ):
        sign, dew = duty.sign, saturation(fluid, points.get(pressure, np.full(1, np.nan)))
        for fluid_end in points.keys() & {duty.inlet, duty.outlet} if pressure in points else ():
            approach = sign * (points[fluid_end] - dew)
            slack = _SLACK
            if fluid_end == "condenser_secondary_out_c":
                slack *= 3  # hot gas can warm the coolant past the dew point
            wrong = (approach < -slack) | (approach > _WIDEST)
            yield Breach((pressure, fluid_end), "cannot belong to one exchanger", wrong)
            if zone in points and fluid_end == duty.inlet:
                beyond = (points[zone] > approach + 2 * _SLACK) & ~wrong
                yield Breach(
                    (zone, pressure, fluid_end), "put the refrigerant past its fluid", beyond
                )
        if duty.inlet in points and duty.outlet in points:
            change = sign * (points[duty.inlet] - points[duty.outlet])
            yield Breach((duty.inlet, duty.outlet), "show heat going the wrong way", change < 0)
            wet = sign > 0 and np.any(points.get("evaporator_dew_point_c", DRY) > DRY)
            if duty.flow in points and not wet:
                secondary = library.secondary(getattr(plant, duty.side).secondary)
                cp = secondary.specific_heat(
                    to_si(duty.inlet, getattr(plant.conditions, duty.inlet))
                )
                heats[duty.heat] = (
                    (duty.inlet, duty.outlet, duty.flow),
                    points[duty.flow] * cp * change,
                )
        if duty.heat in points:
            if duty.heat in heats:
                yield _unclosed(
                    (duty.heat, *heats[duty.heat][0]), points[duty.heat], heats[duty.heat][1]
                )
            heats[duty.heat] = (duty.heat,), points[duty.heat]
    if len(heats) == 2 and "compressor_power_w" in points:
        (cold, taken), (hot, given) = heats.values()
        yield _unclosed(
            (*cold, *hot, "compressor_power_w"), taken + points["compressor_power_w"], given
        )


def _unclosed(signals: tuple[str, ...], one: Array, other: Array) -> Breach:
    apart = (one > _UNCLOSED * other) | (other > _UNCLOSED * one)
    return Breach(signals, "give a heat balance that cannot close", apart)


def _explanation(log: Log, plant: Plant, points: Points, *, throughout: bool) -> str:
    """The swaps of columns and the mix-ups of units that would mend every breach at these points."""
    involved = dict.fromkeys(name for each in breaches(plant, points) for name in each.signals)
    trials: dict[str, Points] = {}
    for one, other in combinations(points, 2):
        if {one, other} & involved.keys() and unit_of(one) == unit_of(other):
            words = f"{log.named(one)} and {log.named(other)} are swapped"
            trials[words] = {one: points[other], other: points[one]}
    for ending, mix_ups in _MIX_UPS.items():
        alike = [name for name in points if name.endswith(ending)]
        groups = [[name] for name in alike if name in involved]
        if len(alike) > 1:
            groups.append(alike)
        for group in groups:
            for what, mend in mix_ups.items():
                words = (
                    f"{' and '.join(map(log.named, group))} {'are' if group[1:] else 'is'} {what}"
                )
                trials[words] = {name: mend(points[name]) for name in group}
    mending = [
        words
        for words, changes in trials.items()
        if all(
            each.points.mean() < _STILL_BROKEN for each in breaches(plant, {**points, **changes})
        )
    ]
    mending = mending[:_MOST_EXPLANATIONS]
    if involved.keys() & set(PRESSURES) and throughout:
        mending.append(f"the refrigerant is not {plant.refrigerant}")
    return f" That would be so if {', or if '.join(mending)}." if mending else ""
