"""What keeps a loop safe on a real site: the margin of superheat, and the watch on its health.

May import: estimation, measurements, request.
"""
