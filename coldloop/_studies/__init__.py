"""Studies that run the optimiser or a controller over many cases.

May import: _parallel, _runs, core.
"""
