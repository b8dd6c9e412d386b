"""The optimum by three global methods from libraries. They share the model, but not the search.

Each searches the two outlet variables, across both sides of the subcooling corner at once. For a
candidate, Newton's method finds the cycle that meets the demand, and a broken limit is penalised.
"""

import numpy as np
from pymoo.algorithms.soo.nonconvex.pattern import PatternSearch
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems.functional import FunctionalProblem
from scipy.optimize import differential_evolution, minimize
from scipy.stats import qmc

from coldloop.core.models.variables import parameter_vector
from coldloop.core.optimisation import program as steady
from coldloop.core.optimisation.problem import Problem

BOX = np.array([(0.0, 0.95), (-0.8, 0.95)])
HOPELESS = 1e3
SHAPE = steady.shape_of(0)


class Landscape:
    def __init__(self, plant, demand):
        self.problem = Problem(plant, parameter_vector(plant), charge_is_free=True)
        self.demand, self.speeds = demand, np.log(plant.limits.compressor_speed_hz)
        self.best = 0.0  # the highest COP yet of a cycle that keeps every limit
        self.program = SHAPE.program.unpack(
            steady.program_template(self.problem.layout, plant.limits, steady.STRICT)
        )
        self.unbounded = SHAPE.program.pack(self.program._replace(low=-np.inf, high=np.inf))

    def linearise(self, x, branch):
        work, kernel = SHAPE.first_work(), steady.linearise(self.problem.layout)
        work[SHAPE.packing.at.search.x] = x
        (found,) = kernel(work, self.unbounded, self.problem.parameters, branch)
        return found[1:].reshape(SHAPE.table, order="F")

    def __call__(self, outlets):
        x = self.problem.guess(self.demand, *outlets)
        for _ in range(25):
            table = self.linearise(x, (1, outlets[1] > 0, 0))
            dependent, outputs = np.split(table, [len(x) - 3])
            cooling, slope = outputs[steady.HEAT, [0, 3]]
            faster = np.clip((self.demand - cooling) / slope, -0.3, 0.3)
            step = np.r_[0, 0, faster, dependent[:, 0] + faster * dependent[:, 3]]
            size = np.abs(step).max()
            if not np.isfinite(size):
                return HOPELESS
            if size < 1e-6:
                break
            x = x + step * min(1, 0.3 / size)
        else:
            return HOPELESS
        factors, constants = self.program.factors, self.program.constants
        margins = (factors * outputs[SHAPE.rows, 0] + constants)[SHAPE.equalities :]
        broken = -np.minimum([*margins, x[2] - self.speeds[0], self.speeds[1] - x[2]], 0).sum()
        cop = self.demand / outputs[steady.POWER, 0]
        if broken < 1e-6:
            self.best = max(self.best, cop)
        return -np.log(cop) + 10 * broken


def multistart(landscape):
    for start in qmc.scale(qmc.Sobol(2, seed=0).random(8), *BOX.T):
        minimize(landscape, start, method="Nelder-Mead", bounds=BOX, options={"maxfev": 150})


def evolution(landscape):
    differential_evolution(landscape, BOX, seed=0, maxiter=50, popsize=12, tol=1e-6, polish=False)


def pattern_search(landscape):
    problem = FunctionalProblem(2, landscape, xl=BOX[:, 0], xu=BOX[:, 1])
    pymoo_minimize(problem, PatternSearch(n_sample_points=60), ("n_evals", 400), seed=0)


METHODS = (multistart, evolution, pattern_search)


def best_cop(method, plant, demand):
    """0 if the method found no cycle within the limits."""
    with np.errstate(all="ignore"):  # hopeless candidates
        method(landscape := Landscape(plant, demand))
    return landscape.best
