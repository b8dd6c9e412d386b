"""The `state` string: all that a controller keeps between calls, short enough for a BMS's string point.

Its fixed part stays within 200 characters, and the whole, with any optional sections, within 255.

May import: measurements.
"""
