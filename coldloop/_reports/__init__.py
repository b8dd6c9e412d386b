"""Every picture and every page that is written to a file.

May import: _parallel, _runs, _studies, core.
"""
