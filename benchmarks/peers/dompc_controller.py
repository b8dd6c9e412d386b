"""Full non-linear MPC in do-mpc, on our reduced model, with PNMPC's horizons, cost and limits.

It is handed the plant's true state, so it pays for no estimator. Each solve starts from the last,
as do-mpc's documentation advises. Its `compile_nlp` had not ended after six minutes, so the problem is
interpreted, and `evaluating` tells how much time compiling it could save at most.
"""

import warnings

import casadi as ca
import numpy as np

from coldloop.core.control.control_law import largest_moves
from coldloop.core.control.measurements import TRACKED
from coldloop.core.control.pnmpc.planner import PAPER_WEIGHTS
from coldloop.core.models.balances import balances
from coldloop.core.models.circuit import Circuit
from coldloop.core.models.variables import PARAMETERS, STATE_SIZE, Layout, Parameters, State
from coldloop.core.models.variables import parameter_vector as plant_values
from coldloop.core.optimisation.bounds import input_bounds, output_bounds
from coldloop.core.plants.limits import LIMITED
from coldloop.core.plants.plant import kept_limits

with warnings.catch_warnings(action="ignore"):  # of features that need other packages
    import do_mpc

warnings.filterwarnings("ignore", "\ncasadi: a numpy function")  # do-mpc's way of calling it
_PENALTY = 1e3


def stage_cost(plant, outputs, references, moves):
    """PNMPC's, for one sample: the paper's weights on relative errors and moves."""
    drop = plant.conditions.evaporator_secondary_in_c - references[2]
    scales, middles = (references[0], references[1], drop), np.mean(input_bounds(plant.limits), 0)
    terms = [(outputs[i] - references[i]) / scales[i] for i in range(3)]
    terms += [moves[i] / middles[i] for i in range(2)]
    return sum(weight * term**2 for weight, term in zip(PAPER_WEIGHTS, terms, strict=True))


class DoMpcController:
    def __init__(self, plant, near):
        """`near` is a state and inputs, at which the equations are brought to one size."""
        control, model = plant.control, do_mpc.model.Model("discrete", "SX")
        before = model.set_variable("_x", "state", (STATE_SIZE, 1))
        applied = model.set_variable("_x", "applied", (2, 1))
        after = model.set_variable("_z", "after", (STATE_SIZE, 1))
        move = model.set_variable("_u", "move", (2, 1))
        model.set_variable("_tvp", "references", (3, 1))

        def circuit(state, inputs):
            values = [inputs[0], inputs[1], *map(ca.SX, plant_values(plant)[2:])]
            parameters = Parameters(Layout.of(plant), dict(zip(PARAMETERS, values, strict=True)))
            return Circuit(parameters, State.of(ca.vertsplit(state)))

        now, earlier = circuit(after, applied + move), circuit(before, applied + move)
        stores, rates, residuals = balances("reduced", now, control.sample_time_s)
        gained = stores - balances("reduced", earlier)[0]
        residuals = ca.substitute(residuals, rates, gained / control.sample_time_s)
        signals = now.signed_signals()
        sizes = ca.sqrt(ca.sum2(ca.jacobian(residuals, after) ** 2))
        sizes = ca.Function("sizes", [after, before, applied, move], [sizes])(near[0], *near, 0)
        model.set_alg("balances", ca.cse(residuals / sizes))
        model.set_rhs("state", after)
        model.set_rhs("applied", applied + move)
        model.set_expression("tracked", ca.vertcat(*(signals[name] for name in TRACKED)))
        model.set_expression("limited", ca.vertcat(*(signals[name] for name in LIMITED)))
        model.setup()

        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon = int(control.prediction_horizon)
        mpc.settings.t_step, mpc.settings.nl_cons_single_slack = control.sample_time_s, True
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.supress_ipopt_output()
        cost = stage_cost(plant, model.aux["tracked"], model.tvp["references"], model.u["move"])
        mpc.set_objective(lterm=cost, mterm=ca.DM(0))
        mpc.set_rterm(move=0)
        for row, bound in enumerate(output_bounds(kept_limits(plant)).each):
            excess = -bound.margin(model.aux["limited"][bound.output])
            mpc.set_nl_cons(f"limit{row}", excess, 0, True, penalty_term_cons=_PENALTY)
        largest = largest_moves(plant)
        for end, inputs, sign in zip(
            ("lower", "upper"), input_bounds(plant.limits), (-1, 1), strict=True
        ):
            mpc.bounds[end, "_x", "applied"], mpc.bounds[end, "_u", "move"] = inputs, sign * largest
            mpc.terminal_bounds[end, "applied"] = inputs
        self.references = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self.references)
        mpc.setup()
        for sample in range(int(control.control_horizon), mpc.settings.n_horizon):
            mpc.lb_opt_x["_u", sample] = mpc.ub_opt_x["_u", sample] = 0
        self.started, self.evaluating = False, 0.0

    def aim(self, references):
        self.references["_tvp", :, "references"] = np.array(references)

    def step(self, state, applied):
        """The inputs to apply."""
        start = np.r_[state, applied]
        if not self.started:
            self.mpc.x0, self.mpc.z0, self.started = start, state, True
            self.mpc.set_initial_guess()
        move = self.mpc.make_step(start)
        stats = self.mpc.solver_stats
        assert stats["success"], stats["return_status"]
        self.evaluating += sum(time for name, time in stats.items() if "t_wall_nlp" in name)
        return applied + move.ravel()
