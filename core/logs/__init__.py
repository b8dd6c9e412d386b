"""A site's exports, as one log: read, aligned, screened for bad sensors, and averaged.

May import: components, errors, fluids, numerics, optimisation, plants, signals, tables.
"""
