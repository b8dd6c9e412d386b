"""Each physical equation, once, in SI. All three models are assembled from these.

May import: fluids, numerics, plants.
"""
