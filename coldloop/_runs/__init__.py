"""Runs in time: open loop, and closed loop behind a simulated site, with their KPIs. It draws nothing.

May import: api, core, fmu.
"""
