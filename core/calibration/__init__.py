"""A plant's own model: sized from its nameplate, and fitted to its logs.

May import: components, errors, fluids, logs, models, numerics, optimisation, plants, signals,
tables.
"""
