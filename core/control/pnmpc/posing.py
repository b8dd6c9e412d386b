"""One step's quadratic program, but for its sums over the horizon: weights, bounds and back-offs."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...numerics.active_set import FAR
from ...numerics.kernel import Definition, kernel
from ...numerics.packing import Packing
from ...numerics.symbolic import Array, Expr, clip, column
from ...optimisation.bounds import Bounds
from ...plants.duty import Duty
from ...plants.limits import LIMITED, MANIPULATED, SPEED_AT, VALVE_AT
from ..measurements import MEASUREMENTS, SUPERHEAT, TRACKED
from ..monitored_outputs import MONITORED, limited_at

_WEIGHTS = [each.weights for each in MEASUREMENTS if each.tracked]
PAPER_WEIGHTS, DEMAND_WEIGHTS = np.array(_WEIGHTS + [u.weights for u in MANIPULATED.values()]).T

# Towards a target's inputs. Outputs hardly fix them near a full evaporator, and the reduced model's
# first answer to a move is sharper than a real plant's.
_INPUT_WEIGHT = 10.0
_WEAK_GAIN, _FOLLOWING_WEIGHT = 0.1, 100.0
_SPARE_SPEED = 0.1  # of the middle of its range: how far the speed may rise past a target's
_CREEPING_TIMES = 120.0, 600.0  # s in which the speed nears a maker's limit: from afar, and at it
_AFAR, _AT_IT = 4.0, 2.0  # K
_LEAST_DROP = 0.1  # of the plant's typical drop, as the scale of the outlet's error
_KEPT_MARGIN = 0.5  # of the target's margin of superheat, which every plan must keep on its way
# A dry evaporator does not show how near it is to flooding. So a plan may spend only this part of the
# superheat that the probe shows over the limit, and nears the limit as readings confirm it.
_SHOWN_PART = 0.75
_CLEARLY_BROKEN = 0.01  # of a limit's scale
_INPUTS, _TRACKED = len(MANIPULATED), len(TRACKED)

LimitKinds = tuple[tuple[int, float, bool], ...]
"""Each bound's output, its sign, and whether it protects the plant."""


class BackOff(NamedTuple):
    """What a plan allows for, since the estimate is not the plant."""

    superheat_margin: Expr
    """K by which the target stays above the limit."""
    superheat_shown: Expr
    """What its probe reads now."""
    unproven_closing: Expr
    """% by which the valve may be further open than the estimate has it."""
    detuning: Expr
    """How many times slower than usual the moves are to be."""


class Moment(NamedTuple):
    """What one step's program takes beside the prediction and the offsets."""

    applied: Expr
    elapsed: Expr
    inlet: Expr
    conductance: Expr
    """The evaporator's, over the useful fluid's capacity rate."""
    weights: Expr
    """NaN for one that is left to the controller."""
    back_off: BackOff
    references: Expr
    # Of the target. With none, all these are 0.
    aimed: Expr
    inputs: Expr
    limited: Expr
    valve_gain: Expr
    safe: Expr
    at_makers_limit: Expr


_LENGTHS = dict(zip(("applied", "inputs", "references"), (_INPUTS, _INPUTS, _TRACKED), strict=True))
_LENGTHS |= {"weights": len(PAPER_WEIGHTS), "limited": len(LIMITED)}
MOMENT = Packing(
    Moment._make(
        [0] * _LENGTHS[name] if name in _LENGTHS else 0 for name in Moment._fields
    )._replace(back_off=BackOff(0, 0, 0, 0))
)


class Posed(NamedTuple):
    scaling: Expr
    """What `weigh` takes."""
    cost: Expr
    """What the moves themselves add to the Hessian, with the gradient as a last row."""
    upper: Expr
    lower: Expr
    """Of the moves, and then of their sums."""


def error_scales(duty: Duty, references: Expr, inlet: Expr, conductance: Expr) -> list[Expr]:
    """Each pressure's reference, and the change in temperature, which makes that error the heat's."""
    drop = duty.sign * (inlet - references[2])
    return [references[0], references[1], ca.fmax(drop, _LEAST_DROP * 10 * conductance)]


def sums_of_moves(samples: int, moves: int) -> Array:
    return np.kron(np.tri(samples, moves), np.eye(_INPUTS)).astype(float)


def figures_of(low: Array, high: Array, largest: Array, bounds: Bounds) -> Array:
    """From the inputs' ranges and largest moves, and the limits."""
    return np.hstack([low, high, largest, bounds.value, bounds.scale, bounds.back_off, bounds.room])


@kernel
def pose(duty: Duty, horizon: int, moves: int, limits: LimitKinds) -> Definition:
    """(moment, offsets, the first and the last sample's tables, `figures_of`) → `Posed`."""
    (flat, now), count = MOMENT.symbols("moment"), len(MONITORED)
    offsets, tables = ca.SX.sym("offset", count), [_new_table(moves), _new_table(moves)]
    figures = [ca.SX.sym("figure", size) for size in (*[_INPUTS] * 3, *[len(limits)] * 4)]
    low, high, largest, value, scale, back_off, room = figures
    output, sign, protective = (
        np.array([each[field] for each in limits], int) for field in range(3)
    )
    bounds = Bounds(output, ca.DM(sign), value, scale, protective, back_off, room)
    kept = bounds.backed_off(now.back_off.superheat_margin, _KEPT_MARGIN).value
    middle, applied = (low + high) / 2, clip(now.applied, low, high)  # no plan could start outside

    factors, outputs = bounds.sign / scale, limited_at(duty)[output]
    by_limit = ca.diag(factors) @ ca.DM.eye(count)[outputs.tolist(), :]
    shift = by_limit @ offsets - kept * factors
    first, last = (by_limit @ each.T for each in tables)
    above = high - applied
    rise = clip(_headroom(now, bounds, first[:, -1] + shift, applied, middle), 0, above[SPEED_AT])
    above[SPEED_AT] = ca.if_else(now.aimed, now.safe * rise, above[SPEED_AT])
    # Do not fight for a limit that the target itself cannot keep.
    shift -= now.aimed * ca.fmin((now.limited[output.tolist(), :] - value) * factors, 0)

    steps, margins = ca.repmat(largest / middle, moves), last[:, -1] + shift
    lower, unspendable = column([-steps, ca.repmat(low - applied, moves)]), ca.SX(len(limits), 1)
    harms = [margins[row] for row in np.flatnonzero(protective * (outputs != SUPERHEAT)).tolist()]
    for row in np.flatnonzero(protective * (outputs == SUPERHEAT)).tolist():
        slowing = _safe_slowing(now, margins[row], last[row, :], harms)
        lower[SPEED_AT] = ca.fmax(lower[SPEED_AT], -slowing / middle[SPEED_AT])
        shown = _SHOWN_PART * (now.back_off.superheat_shown - kept[row]) / scale[row]
        unspendable[row] = ca.fmax(shown, 0)

    weights = ca.if_else(now.aimed, DEMAND_WEIGHTS, PAPER_WEIGHTS)
    weights = ca.if_else(now.weights >= 0, now.weights, weights)
    scales = error_scales(duty, now.references, now.inlet, now.conductance)
    root, off_target = ca.sqrt(weights[:_TRACKED]) / column(scales), (applied - now.inputs) / middle
    posed = Posed(
        column(
            [
                root,
                factors,
                root * (offsets[:_TRACKED] - now.references),
                shift,
                unspendable,
                middle,
            ]
        ),
        ca.vec(
            _cost_of_moves(now, weights[_TRACKED:], off_target, sums_of_moves(horizon, moves)).T
        ),
        column([steps, ca.repmat(above, moves)]),
        lower,
    )
    return [flat, offsets, *map(ca.vec, tables), column(figures)], posed


@kernel
def weigh(duty: Duty, moves: int, limits: LimitKinds) -> Definition:
    """(one sample's table, `Posed.scaling`) → its weighted errors, and the margins that it may spend.

    Each is a row of slopes by the program's unknowns, and then its value if nothing moves.
    """
    table, count = _new_table(moves), _TRACKED + len(limits)
    sizes = count, count, len(limits), _INPUTS
    factors, shift, unspendable, middle = scaling = [ca.SX.sym("scaling", size) for size in sizes]
    outputs = [*range(_TRACKED), *(int(limited_at(duty)[output]) for output, _, _ in limits)]
    rows = ca.diag(column([ca.repmat(middle, moves), 1])) @ table[:, outputs] @ ca.diag(factors)
    rows[-1, :] += shift.T
    errors, margins = ca.horzsplit(rows, [0, _TRACKED, count])
    margins[-1, :] = ca.fmin(margins[-1, :], ca.fmax(margins[-1, :] - unspendable.T, 0))
    return [ca.vec(table), column(scaling)], [ca.vec(errors), ca.vec(margins)]


def _new_table(moves: int) -> Expr:
    """Of one sample of a prediction, transposed."""
    return ca.SX.sym("table", _INPUTS * moves + 1, len(MONITORED))


def _headroom(now: Moment, bounds: Bounds, margins: Expr, applied: Expr, middle: Expr) -> Expr:
    """How far the speed may rise, with these margins in the first sample.

    For a minute, more speed can cut the cooling by emptying the evaporator, and a plan must not use that.
    Much speed changes a maker's limit little, so a hasty approach to one would hunt.
    """
    short, (quickest, slowest) = (now.inputs - applied)[SPEED_AT], _CREEPING_TIMES
    kelvins = ca.mmin(
        column([_AFAR, ca.if_else(bounds.back_off != 0, margins * bounds.scale, _AFAR)])
    )
    time = slowest + (quickest - slowest) * ca.fmax((kelvins - _AT_IT) / (_AFAR - _AT_IT), 0)
    creeping = short * ca.fmin(now.elapsed / time, 1)
    return ca.if_else(now.at_makers_limit, creeping, short + _SPARE_SPEED * middle[SPEED_AT])


def _safe_slowing(now: Moment, margin: Expr, slopes: Expr, other_margins: list[Expr]) -> Expr:
    """How far the speed may fall in this move, if the valve has closed only as far as is proven.

    To shed load, the valve thus leads and the speed follows. Another protective limit that is
    broken cannot wait for that. The superheat's margin and slopes are those at the horizon's end.
    """
    harmed = ca.mmin(column([0, *other_margins])) <= -_CLEARLY_BROKEN
    room = margin + ca.fmin(slopes[VALVE_AT], 0) * now.back_off.unproven_closing
    return ca.if_else((slopes[SPEED_AT] > 0) > harmed, ca.fmax(room, 0) / slopes[SPEED_AT], FAR)


def _cost_of_moves(now: Moment, weights: Expr, off_target: Expr, sums: Array) -> Expr:
    # Short of charge, opening the valve cools more at first and less in the end. The horizon
    # sees only the first, and would stop short of the target, so then follow its inputs.
    misleading = clip(1 - now.valve_gain / _WEAK_GAIN, 0, 1)
    following = now.aimed * (_INPUT_WEIGHT + _FOLLOWING_WEIGHT * misleading) * ca.DM(sums.T @ sums)
    own = ca.repmat(weights * now.back_off.detuning**2 + 1e-6, sums.shape[1] // _INPUTS)
    return ca.vertcat(following + ca.diag(own), off_target.T @ following[:_INPUTS, :])
