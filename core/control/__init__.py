"""From measurements to the next move. `controller.py` is one step from end to end, for any law.

The predictive law (`pnmpc`) estimates the plant, chooses a target and plans its moves. `baselines` has
the laws that it is compared with, `plausibility.py` and `safety` the checks, and `state` what is kept
between calls.

May import: components, errors, fluids, models, numerics, optimisation, plants, signals.
"""
