"""Stops, starts and defrosts, apart from the control law: when the plant runs, and how it gets there.

May import: frost, measurements, plausibility, request, state, thermostatic.
"""
