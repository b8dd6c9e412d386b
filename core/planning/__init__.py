"""When to run: the cheapest course of a load's temperature through a forecast, and through a year.

May import: calibration, components, control, errors, files, fluids, numerics, optimisation, plants,
signals, tables.
"""
