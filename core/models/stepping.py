"""The integrator's kernels for one of our models."""

from functools import cache
from typing import Any

import casadi as ca

from ..components.exchanger import ExchangerState
from ..numerics import integrator, newton
from ..numerics.integration import Integration, Job, packing
from ..numerics.kernel import Definition, kernel
from ..numerics.packing import Packing
from ..numerics.symbolic import Expr, column
from ..numerics.wiring import Machine
from ..signals import TOTALS
from .balances import STORE_COUNT, Model, balances
from .circuit import Circuit
from .validity import VALIDITY_LIMITS
from .variables import PARAMETERS, STATE_SIZE, Layout, Parameters, State, new_state

_ERROR_WEIGHTS = ExchangerState(log_pressure=1, outlet=0.2, rise=1, inlet=0.1, split=0.1, wall=0.5)


class ImplicitStep:
    """A model's equations for a step of `length` from the stores `start`, and some outputs."""

    def __init__(self, model: Model, circuit: Circuit, outputs: Expr) -> None:
        self.start, self.length = ca.SX.sym("start", STORE_COUNT[model]), ca.SX.sym("length")
        self.stores, self._rates, self._balances = balances(model, circuit, self.length)
        self.outputs = outputs
        self.residuals, self.by_rates = map(
            self._in_step, (self._balances, ca.jacobian(self._balances, self._rates))
        )

    def _in_step(self, value: Expr) -> Expr:
        return ca.substitute(value, self._rates, (self.stores - self.start) / self.length)

    def slopes(self, by: Expr) -> tuple[Expr, Expr, Expr]:
        """Of the residuals, the stores and the outputs."""
        rows = column([self._balances, self.stores, self.outputs])
        ends = [0, STATE_SIZE, STATE_SIZE + self.stores.numel(), rows.numel()]
        direct, stores, outputs = ca.vertsplit(ca.jacobian(rows, by), ends)
        return self._in_step(direct) + self.by_rates @ stores / self.length, stores, outputs


@cache
def _equations(model: Model, layout: Layout) -> newton.Equations:
    parameters, state = Parameters.new(layout), new_state()
    circuit, trial = Circuit(parameters, state), state.vector
    step, signals = ImplicitStep(model, circuit, circuit.powers()), circuit.signals()
    holds = column(e.holds(signals[e.signal], e.limit(circuit)) for e in VALIDITY_LIMITS[model])
    values = [step.residuals, step.stores, step.outputs, ca.logic_all(holds)]
    jacobian, *others = step.slopes(trial)

    def function(inputs: list[Expr], outputs: list[Expr]) -> Any:
        return ca.Function("equations", [trial, *inputs, parameters.vector], outputs, {"cse": True})

    return newton.Equations(
        function([], [step.stores]),
        function([step.start, step.length], values),
        function([step.start, step.length], [*values, jacobian, step.by_rates, *others]),
    )


@cache
def places(model: Model) -> Integration:
    """Those that a caller needs: of the `March` and the `Solve`."""
    return _packing(model, (0, 0, 0)).at


def _packing(model: Model, entries: tuple[int, ...]) -> Packing[Integration]:
    return packing(STATE_SIZE, STORE_COUNT[model], len(TOTALS), entries)


@kernel
def _job(model: Model, job: str, layout: Layout) -> Definition:
    """(integration, parameters, old parameters) → the stretch of the integration that it changes."""
    equations = _equations(model, layout)
    flat, (march, solve, matrices) = _packing(
        model, tuple(each.nnz() for each in equations.patterns)
    ).symbols("integration")
    now, old = (ca.SX.sym(name, len(PARAMETERS)) for name in ("now", "old"))
    parts: tuple[tuple[Any, ...], ...]
    match Job[job.upper()]:
        case Job.BEGIN:
            parts = integrator.begin(equations, march, solve, old)
        case Job.REFRESH:
            parts = newton.refresh(equations, march, solve, now, old)
        case Job.ITERATE:
            parts = (newton.iterate(equations, march, solve, matrices, now),)
        case _:
            weights = State(_ERROR_WEIGHTS, _ERROR_WEIGHTS).vector
            parts = integrator.decide(equations, march, solve, matrices, weights)
    return [flat, now, old], [column(field for part in parts for field in part)]


def machine(model: Model, layout: Layout) -> Machine:
    job, jobs = places(model).solve.job, [each for each in Job if each != Job.STOP]
    kernels = [_job(model, each.name.lower(), layout) for each in jobs]
    return Machine(kernels, [job * (each in (Job.REFRESH, Job.ITERATE)) for each in jobs], job)
