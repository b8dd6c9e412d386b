"""The estimator's steps as kernels. Only `linearise` depends on the plant's refrigerant."""

from typing import NamedTuple

import casadi as ca

from ...components.exchanger import WALL_SCALE
from ...models.balances import static_residuals
from ...models.circuit import Circuit
from ...models.variables import (
    MANIPULATED_AT,
    PARAMETER_AT,
    PARAMETERS,
    STATE_AT,
    STATE_SIZE,
    Layout,
    Parameters,
    new_state,
)
from ...numerics.kernel import Definition, kernel
from ...numerics.packing import Packing
from ...numerics.symbolic import Expr, column, filter_gain, solve_scaled
from ...plants.duty import Duty
from ..measurements import INLETS, MEASURED, MEASUREMENTS, OUTLET, SIDES, SUBCOOLING, SUPERHEAT
from ..monitored_outputs import MONITORED, monitored, monitored_outputs
from ..request import TOLD
from ..state.format import CONDITION_STEPS
from . import kalman, probes
from .estimate import ACTIVITY_TIME, ESTIMATE, SETTINGS, Estimate
from .factors import MEMBERSHIP, UNCERTAIN, VALVE_FACTOR, prior_spreads, refit
from .kalman import Slopes

INSTANT = 1e-3  # s, for a call that is repeated
_FACTOR_TIME = 60.0  # s in which offsets are traded for factors
_DAMPING = 10.0  # how much longer a factor takes that the readings hardly show
_CALM_MOVES = 0.1  # of the inputs: after a larger recent change, that goes more slowly
_FADING_TIME = 80.0  # s, of the offset of a reading that says nothing
_SPIKE = 8.0  # sensor errors
_SATURATED = 0.15  # K. Superheat or subcooling that reads less may be none at all.
_ROUND_OFF = 1e-9  # K. Behind a receiver the model's subcooling is 0, give or take less than this.
_LEAST_DROP = 0.5  # K, as the scale of the outlet's errors
_STEEPEST = 3.0  # K of superheat for each K at an inlet. Near flooding the model's slope says more.
_COUNT, _CAUSES = len(MEASURED), len(UNCERTAIN) + len(INLETS)
INLETS_AT = [PARAMETER_AT[name] for name in INLETS]
_FROM_SATURATION = ca.DM([each.kind == "from saturation" for each in MEASUREMENTS])


class Linear(NamedTuple):
    """The model at one state, with its steady slopes by the factors and the inlets."""

    monitored_outputs: Expr
    state_slopes: Expr
    output_slopes: Expr
    dew_slopes: Expr
    """K per bar, on each side."""


class Diagnostics(NamedTuple):
    """What one reading showed."""

    predicted: Expr
    """What the sensors should have read."""
    innovations: Expr
    """The readings less that; 0 for one that was not used."""
    scales: Expr
    """What each measurement's errors and swings are parts of."""
    superheat_spread: Expr
    """The standard deviation of the estimated superheat."""
    superheat_backlash: Expr
    """K by which the widest likely backlash moves the steady superheat."""


LINEAR = Packing(
    Linear(
        *(
            [0] * n
            for n in (len(MONITORED), STATE_SIZE * _CAUSES, len(MONITORED) * _CAUSES, len(SIDES))
        )
    )
)
DIAGNOSTICS = Packing(Diagnostics([0] * _COUNT, [0] * _COUNT, [0] * _COUNT, 0, 0))


def _vectors(**sizes: int) -> list[Expr]:
    return [ca.SX.sym(name, size) for name, size in sizes.items()]


def _wall_and_conductance(duty: Duty) -> tuple[int, int]:
    """The places of the useful side's."""
    return (
        PARAMETER_AT[f"{duty.side}.wall_heat_capacity_j_k"],
        PARAMETER_AT[f"{duty.side}.ua_two_phase_w_k"],
    )


def _parameters(duty: Duty, estimate: Estimate, nominal: Expr) -> Expr:
    """The plant file's figures and the measured conditions, as the estimate corrects them."""
    wall_at, conductance_at = _wall_and_conductance(duty)
    parameters = nominal * ca.exp(MEMBERSHIP @ estimate.log_factors)
    parameters[INLETS_AT] += estimate.inlets.excess + estimate.leads
    parameters[wall_at] = ca.fmax(parameters[wall_at] + estimate.wall * nominal[conductance_at], 0)
    return parameters


def _sensed(duty: Duty, outputs: Expr, parameters: Expr, offsets: Expr) -> Expr:
    signals = dict(
        zip(
            (*PARAMETERS, *monitored(duty)),
            ca.vertsplit(column([parameters, outputs])),
            strict=True,
        )
    )
    return probes.sensed(duty, signals, offsets)


@kernel
def linearise(layout: Layout) -> Definition:
    """(state, parameters) → Linear."""
    parameters, state = Parameters.new(layout), new_state()
    circuit = Circuit(parameters, state)
    outputs = monitored_outputs(circuit)
    rows = column([static_residuals(circuit), outputs])
    by_state = ca.jacobian(rows, state.vector)
    seeds = ca.horzcat(
        ca.diag(parameters.vector) @ MEMBERSHIP, ca.DM.eye(len(PARAMETERS))[:, INLETS_AT]
    )
    direct = ca.jtimes(rows, parameters.vector, seeds)
    shift = solve_scaled(by_state[:STATE_SIZE, :], -direct[:STATE_SIZE, :])
    slopes = by_state[STATE_SIZE:, :] @ shift + direct[STATE_SIZE:, :]

    def dew_slope(side: str) -> Expr:
        row = STATE_SIZE + MONITORED.index(f"{side}_approach_k")
        by_logarithm = ca.fabs(by_state[row, getattr(STATE_AT, side).log_pressure])
        return by_logarithm / outputs[MONITORED.index(f"{side}_pressure_bara")]

    linear = Linear(outputs, ca.vec(shift), ca.vec(slopes), column(map(dew_slope, SIDES)))
    return [state.vector, parameters.vector], [LINEAR.column(linear)]


def _slopes(duty: Duty, linear: Linear, parameters: Expr, offsets: Expr) -> Slopes:
    by_cause = ca.reshape(linear.output_slopes, len(MONITORED), _CAUSES)
    inlets = ca.horzcat(
        ca.DM(len(PARAMETERS), len(UNCERTAIN)), ca.DM.eye(len(PARAMETERS))[:, INLETS_AT]
    )
    at, seeds = column([linear.monitored_outputs, parameters]), ca.vertcat(by_cause, inlets)
    sensed = ca.jtimes(_sensed(duty, linear.monitored_outputs, parameters, offsets), at, seeds)
    return Slopes(
        ca.reshape(linear.state_slopes, STATE_SIZE, _CAUSES), by_cause[:_COUNT, :], sensed
    )


@kernel
def begin(duty: Duty) -> Definition:
    """(estimate, nominal, `Told`, settings) → estimate, parameters, and those of the last step."""
    (flat, estimate), (site, settings) = ESTIMATE.symbols("estimate"), SETTINGS.symbols("site")
    (nominal,), (request, told) = _vectors(nominal=len(PARAMETERS)), TOLD.symbols("told")
    inputs, measured, elapsed = [nominal, request], told.measured, ca.fmax(told.elapsed, INSTANT)
    last, change = ca.SX(nominal), told.conditions - told.last_conditions
    changed = ca.fabs(change) > ca.DM([*CONDITION_STEPS.values()])
    last[[PARAMETER_AT[name] for name in CONDITION_STEPS]] -= changed * change
    earlier = _parameters(duty, estimate, last)
    known = estimate.applied > 0
    earlier[MANIPULATED_AT] = ca.if_else(known, estimate.applied, nominal[MANIPULATED_AT])
    estimate = estimate._replace(probes=probes.resolve(estimate.probes, measured))
    estimate = kalman.time_update(estimate, nominal, (nominal - last)[INLETS_AT], elapsed, settings)
    return [flat, *inputs, site], [
        ESTIMATE.column(estimate),
        _parameters(duty, estimate, nominal),
        earlier,
    ]


@kernel
def corrected_parameters(duty: Duty) -> Definition:
    """(estimate, nominal) → parameters."""
    (flat, estimate), (nominal,) = ESTIMATE.symbols("estimate"), _vectors(nominal=len(PARAMETERS))
    return [flat, nominal], [_parameters(duty, estimate, nominal)]


@kernel
def follow(duty: Duty) -> Definition:
    """(estimate, outputs and parameters before a step, the same and the state after it, step)
    → estimate, rates.
    """
    flat, estimate = ESTIMATE.symbols("estimate")
    old, old_parameters, new, new_parameters, state, step = inputs = _vectors(
        old=len(MONITORED),
        old_parameters=len(PARAMETERS),
        new=len(MONITORED),
        new_parameters=len(PARAMETERS),
        z=STATE_SIZE,
        step=1,
    )
    change = _sensed(duty, new, new_parameters, estimate.offsets) - _sensed(
        duty, old, old_parameters, estimate.offsets
    )
    followed, rates = probes.follow(estimate.probes, change, step)

    def wall(outputs: Expr, parameters: Expr, state: Expr) -> Expr:
        approach = outputs[MONITORED.index(f"{duty.side}_approach_k")]
        dew = parameters[PARAMETER_AT[duty.inlet]] - duty.sign * approach
        return dew + WALL_SCALE * state[getattr(STATE_AT, duty.side).wall]

    late = followed.late
    warmed = wall(new, new_parameters, state) - wall(old, old_parameters, estimate.state)
    warming = (warmed + late * estimate.warming) / (late + step)
    estimate = estimate._replace(state=state, probes=followed, warming=warming)
    return [flat, *inputs], [ESTIMATE.column(estimate), rates]


def _sensor_errors(modelled: Expr) -> Expr:
    return column(
        each.sensor_error * (1 if each.lags else modelled[index])
        for index, each in enumerate(MEASUREMENTS)
    )


def _informative(readings: Expr, modelled: Expr, doubt: Expr) -> Expr:
    """Which readings say anything. One near zero says nothing more of an outlet that is two-phase."""
    saturated = _FROM_SATURATION * (readings < _SATURATED + doubt) * (modelled < _ROUND_OFF)
    return (ca.fabs(readings) < ca.inf) * (1 - saturated)


def _traded(
    estimate: Estimate,
    slopes: Slopes,
    measured: Expr,
    modelled: Expr,
    informative: Expr,
    parameters: Expr,
    part: Expr,
    damping: float,
) -> Estimate:
    """Trade offsets for factors, leaving what is predicted as it was."""
    by_factor, shift = Slopes.by_factors(slopes.measured), Slopes.by_factors(slopes.state)
    weights = informative / _sensor_errors(modelled) ** 2
    factors, offsets, state = estimate.log_factors, estimate.offsets, estimate.state
    spreads = prior_spreads(ca.fabs(measured[SUBCOOLING]) < ca.inf)
    change = refit(
        factors, spreads, offsets, weights, by_factor, shift, state, parameters, part, damping
    )
    return estimate._replace(
        state=state + shift @ change,
        log_factors=factors + change,
        offsets=offsets - informative * (by_factor @ change),
    )


@kernel
def fit(duty: Duty) -> Definition:
    """(estimate, Linear, parameters, measured, part) → estimate, with the plant taken to be steady."""
    (flat, estimate), (model, linear) = ESTIMATE.symbols("estimate"), LINEAR.symbols("linear")
    parameters, measured, part = inputs = _vectors(
        parameters=len(PARAMETERS), measured=_COUNT, part=1
    )
    modelled = linear.monitored_outputs[:_COUNT]
    informative = _informative(measured, modelled, 3 * estimate.probes.noise)
    estimate = estimate._replace(offsets=ca.if_else(informative, measured - modelled, 0))
    slopes = _slopes(duty, linear, parameters, ESTIMATE.unpack(flat).offsets)
    traded = _traded(estimate, slopes, measured, modelled, informative, parameters, part, 1.0)
    return [flat, model, *inputs], [ESTIMATE.column(traded)]


@kernel
def correct(duty: Duty) -> Definition:
    """One reading's whole effect. A sensor that is NaN keeps its offset.

    (estimate, Linear, parameters, nominal, rates, elapsed and detuning, `Told`, settings)
    → estimate, parameters, Diagnostics.
    """
    (flat, estimate), (model, linear) = ESTIMATE.symbols("estimate"), LINEAR.symbols("linear")
    (site, settings), (request, told) = SETTINGS.symbols("site"), TOLD.symbols("told")
    inputs = _vectors(parameters=len(PARAMETERS), nominal=len(PARAMETERS), rates=_COUNT, pace=2)
    (parameters, nominal, rates, pace), measured = inputs, told.measured
    elapsed, detuning = ca.fmax(pace[0], INSTANT), pace[1]
    modelled, slopes = (
        linear.monitored_outputs[:_COUNT],
        _slopes(duty, linear, parameters, estimate.offsets),
    )
    wall_at, conductance_at = _wall_and_conductance(duty)
    drop = duty.sign * (
        parameters[PARAMETER_AT[duty.inlet]] - modelled[OUTLET] - estimate.offsets[OUTLET]
    )
    sizes = {"outlet": ca.fmax(drop, _LEAST_DROP), "from saturation": 1}
    scales = column(sizes.get(each.kind, modelled[i]) for i, each in enumerate(MEASUREMENTS))
    before = kalman.prior(
        duty, estimate, slopes, rates, scales, nominal[conductance_at] / told.capacity_rate, elapsed
    )

    # Heat is the difference of two readings, which an inlet that wanders moves alike.
    outlet_unread = estimate.leads + told.by_heat * estimate.inlets.excess
    trails = probes.trails(duty, estimate.probes, linear.dew_slopes, estimate.leads, outlet_unread)
    present, noise, timing = measured - trails, estimate.probes.noise, ca.sqrt(before.timing)
    informative = _informative(present, modelled, 3 * noise + 2 * timing)
    expected = modelled + estimate.offsets
    innovations = present - ca.if_else(informative, expected, ca.fmax(expected, 0))

    # A surprise is believed only when the next reading repeats it.
    spike = ca.fmax(_SPIKE * _sensor_errors(modelled), 6 * noise) + 3 * timing
    outliers = informative * (ca.fabs(innovations) > spike)
    heard = (ca.fabs(measured) < ca.inf) * (outliers <= estimate.outliers)
    used = heard * informative

    # Successive innovations differ by noise alone, unless the plant is on the move.
    jitter = (innovations - estimate.innovations) ** 2 / 2 + 1e-12
    variance, weight = noise**2 + 1e-12, kalman.sample_weight(elapsed, settings)
    ratio = jitter / ca.if_else(
        jitter > variance, ca.fmin(variance + before.timing, jitter), variance
    )
    noise = ca.if_else(heard, probes.tracked_noise(noise, ratio, weight), noise)
    # A probe that the plant lacks is taken to be as good as the outlet's.
    noise = ca.if_else((ca.fabs(measured) < ca.inf) < _FROM_SATURATION, noise[OUTLET], noise)
    noise = ca.fmax(noise, probes.rounding_noise(estimate.probes))
    fading = (heard > informative) * filter_gain(elapsed, _FADING_TIME)
    estimate = estimate._replace(
        offsets=estimate.offsets * (1 - fading),
        probes=estimate.probes._replace(noise=noise),
        innovations=ca.if_else(heard, innovations, estimate.innovations),
        outliers=outliers,
    )
    estimate = kalman.measurement_update(
        estimate, before, slopes, innovations, used, elapsed, detuning, settings
    )

    estimate = estimate._replace(
        wall=ca.fmax(estimate.wall, -nominal[wall_at] / nominal[conductance_at])
    )

    # With a tracked sensor gone, the factors would slide back to their usual values.
    whole = ca.logic_all(column(used[i] for i, each in enumerate(MEASUREMENTS) if each.tracked))
    slowing = 1 + kalman.weather_activity(estimate) + ca.sumsqr(estimate.moves / _CALM_MOVES)
    part = whole * filter_gain(elapsed, _FACTOR_TIME * slowing)
    estimate = _traded(estimate, slopes, measured, modelled, used, parameters, part, _DAMPING)

    steepness = ca.fmin(ca.fabs(Slopes.by_inlets(slopes.measured)[SUPERHEAT, :].T), _STEEPEST)
    late = estimate.probes.late
    unread = estimate.deviations.leads + ca.fabs(estimate.weather) * late / ACTIVITY_TIME
    untried = MEASUREMENTS[SUPERHEAT].move_error * ca.sqrt(kalman.activity(estimate))
    spread = ca.norm_2(
        column([estimate.deviations.offsets[SUPERHEAT], steepness * unread, untried])
    )
    loose = ca.fabs(slopes.measured[SUPERHEAT, VALVE_FACTOR]) * settings.backlash
    loose /= parameters[PARAMETER_AT["valve_opening_pct"]]
    diagnostics = Diagnostics(
        expected + trails, ca.if_else(used, innovations, 0), scales, spread, loose
    )
    results = [
        ESTIMATE.column(estimate),
        _parameters(duty, estimate, nominal),
        DIAGNOSTICS.column(diagnostics),
    ]
    return [flat, model, *inputs, request, site], results
