"""The state estimator: a Kalman filter on the reduced model, its probes and its uncertain figures.

`estimator.py` runs it, and `kalman.py` has its time update and its measurement update.

May import: measurements, monitored_outputs, request, state.
"""
