"""Fluid properties: polynomials fitted once to CoolProp, checked against it, and cached.

May import: errors, numerics, signals.
"""
