"""Physics and algorithms. Private: only the names in `coldloop.__all__` are promised to stay.

Imports inside this package are relative, so that an FMU can carry a copy under its own name.

May import: nothing.
"""

DEFAULT_PLANT = "seville"  # here, so that `--help` can name it without loading any model
