"""The HTTP service, and a client for it. The routes are public; these modules are not.

May import: core.
"""
