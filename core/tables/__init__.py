"""The one reader of tables, as people, spreadsheets and building systems save them.

May import: errors, files, numerics, signals.
"""
