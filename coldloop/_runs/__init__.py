"""Runs in time: open loop and closed loop, with their KPIs. It draws nothing.

May import: api, core, fmu.
"""
