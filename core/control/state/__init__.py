"""The `state` string: all that a controller keeps between calls, in at most 200 characters.

May import: measurements.
"""
