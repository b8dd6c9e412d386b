"""Symbols, compiled kernels, the implicit integrator and the SQP. It knows no refrigerant.

May import: errors, files.
"""
