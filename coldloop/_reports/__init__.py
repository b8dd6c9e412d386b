"""Every picture and every page that is written to a file.

May import: _fleet, _runs, _studies, core.
"""
