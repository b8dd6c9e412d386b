"""Running many cases for many plants: in order, on any pool of workers, and resumably.

May import: _runs, core.
"""
