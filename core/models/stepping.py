"""The integrator's kernels for one of our models."""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ..components.exchanger import ExchangerState
from ..numerics import integrator, newton
from ..numerics.integration import Job, packing
from ..numerics.kernel import Kernel, kernel
from ..numerics.machine import Machine
from ..numerics.symbolic import Expr, column
from ..signals import TOTALS
from .balances import Model, balances, store_count
from .circuit import Circuit
from .validity import VALIDITY_LIMITS
from .variables import PARAMETERS, Layout

_ERROR_WEIGHTS = ExchangerState(log_pressure=1, outlet=0.2, rise=1, inlet=0.1, split=0.1, wall=0.5)


class ImplicitStep:
    """A model's equations for a step of `length` from the stores `start`, and some outputs."""

    def __init__(self, model: Model, circuit: Circuit, outputs: Expr) -> None:
        self.start = ca.SX.sym("start", store_count(model, circuit.parameters.layout))
        self.length = ca.SX.sym("length")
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
        count = self._balances.numel()
        ends = [0, count, count + self.stores.numel(), rows.numel()]
        direct, stores, outputs = ca.vertsplit(ca.jacobian(rows, by), ends)
        return self._in_step(direct) + self.by_rates @ stores / self.length, stores, outputs


@cache
def _equations(model: Model, layout: Layout) -> newton.Equations:
    trial, parameters = ca.SX.sym("state", layout.size), ca.SX.sym("parameter", len(PARAMETERS))
    circuit = Circuit.of(layout, trial, parameters)
    step, signals = ImplicitStep(model, circuit, circuit.powers()), circuit.signals()
    holds = column(e.holds(signals[e.signal], e.limit(circuit)) for e in VALIDITY_LIMITS[model])
    values = [step.residuals, step.stores, step.outputs, ca.logic_all(holds)]
    jacobian, *others = step.slopes(trial)

    def function(inputs: list[Expr], outputs: list[Expr]) -> Any:
        return ca.Function("equations", [trial, *inputs, parameters], outputs, {"cse": True})

    return newton.Equations(
        function([], [step.stores]),
        function([step.start, step.length], values),
        function([step.start, step.length], [*values, jacobian, step.by_rates, *others]),
    )


@kernel
def _job(
    model: Model, job: str, layout: Layout, /, integration: Expr, now: Expr, old: Expr
) -> Expr:
    """The stretch of the integration that a job changes. `now` and `old` are parameters."""
    equations = _equations(model, layout)
    entries = tuple(each.nnz() for each in equations.patterns)
    sizes = layout.size, store_count(model, layout), len(TOTALS)
    march, solve, matrices = packing(*sizes, entries).split(integration)
    parts: tuple[tuple[Any, ...], ...]
    match Job[job.upper()]:
        case Job.BEGIN:
            parts = integrator.begin(equations, march, solve, old)
        case Job.REFRESH:
            parts = newton.refresh(equations, march, solve, now, old)
        case Job.ITERATE:
            parts = (newton.iterate(equations, march, solve, matrices, now),)
        case _:
            weights = column([*_ERROR_WEIGHTS, *_ERROR_WEIGHTS, ca.DM.ones(len(layout.stores))])
            parts = integrator.decide(equations, march, solve, matrices, weights)
    return column(field for part in parts for field in part)


@cache
def machine(model: Model, layout: Layout) -> Machine:
    """The integrator for one model."""
    places = packing(layout.size, store_count(model, layout), len(TOTALS))
    integration, parameters = np.zeros(places.size), np.zeros(len(PARAMETERS))
    kernels: dict[Job, Kernel] = {
        job: _job.kernel_for(model, job.name.lower(), layout, integration, parameters, parameters)
        for job in Job
        if job is not Job.STOP
    }
    return Machine(kernels, places, len(PARAMETERS))
