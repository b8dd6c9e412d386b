"""The steady cycle with the least total power for a demand.

May import: components, errors, fluids, models, numerics, plants, signals.
"""
