"""Checks that stand apart from any law: plausible readings, the superheat margin, and oscillation.

May import: estimation, measurements, monitored_outputs, request, sensor_faults, state.
"""
