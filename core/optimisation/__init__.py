"""The steady cycle with the highest COP for a demand.

May import: components, errors, fluids, models, numerics, plants, signals.
"""
