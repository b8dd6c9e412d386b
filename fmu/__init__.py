"""The models as FMI 2.0 co-simulation FMUs, and a host for them. Private, like the core.

May import: core.
"""
