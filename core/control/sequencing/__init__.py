"""Stops and starts, apart from the control law: when the plant should run, and how it gets there.

May import: measurements, plausibility, request, state.
"""
