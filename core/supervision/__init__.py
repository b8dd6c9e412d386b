"""Setpoints for a plant that keeps its own controllers.

`supervisor.py` is one call from end to end. It waits for a steady plant (`window`), fits the model to
that (`snapshot`), and takes a small step towards the fitted model's optimum (`search`).

May import: calibration, components, control, errors, fluids, models, numerics, optimisation, plants,
signals.
"""
