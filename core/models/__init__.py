"""The static, reduced and switched moving-boundary models: one circuit, three sets of balances.

May import: components, errors, fluids, numerics, plants, signals.
"""
