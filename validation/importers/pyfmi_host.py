"""Step an FMU in PyFMI's own Python: pyfmi_host.py FMU, with the steps and the names as JSON on stdin."""

import json
import sys
from importlib import import_module

steps, shown = json.load(sys.stdin)
inputs = ["compressor_speed_hz", "valve_opening_pct"]
model = import_module("pyfmi").load_fmu(sys.argv[1], log_level=0)  # conda-forge has it, and pip not
model.set(inputs, steps[0][1:])
model.setup_experiment()
model.initialize()
time = 0.0
rows = []
for length, *move in steps:
    model.set(inputs, move)
    assert model.do_step(time, length) == 0
    time += length
    rows.append([float(value[0]) for value in model.get(shown)])
print(json.dumps(rows))
