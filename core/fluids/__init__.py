"""Fluid properties: polynomials fitted once to CoolProp, checked against it, and cached."""
