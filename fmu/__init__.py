"""The models as FMI 2.0 FMUs and Modelica blocks, and a host for FMUs. Private, like the core.

May import: core.
"""
