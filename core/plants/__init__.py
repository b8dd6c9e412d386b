"""What a plant is: its file's sections, its limits and its site, and the built-in plant files.

May import: errors, files, fluids, numerics, signals.
"""
