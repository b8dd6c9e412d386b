"""What stands around a simulated plant: its sensors, its own controllers, and a BMS that polls.

May import: components, control, errors, fluids, numerics, optimisation, plants, signals.
"""
