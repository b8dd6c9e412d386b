"""A plant's log against its file: what is wrong, since when, and what that costs.

May import: calibration, errors, fluids, logs, models, numerics, optimisation, plants, signals,
tables.
"""
