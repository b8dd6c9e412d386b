"""A plant's FMU behind a JSON gateway, to try bms_loop.py or the Node-RED flow on.

    python fmu_gateway.py plant.fmu PORT COOLING_W [NAME=VALUE ...]

GET gives the points, and POST writes them. Each GET is 5 s after the last in the plant's time. The
probes lag by 25 s, and the readings are rounded. GET /truth gives the plant as it is, and takes no time.
"""

import json
import math
import sys
import tempfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import fmpy

STEP = 5.0  # s of the plant's time between two readings
LAG = 25.0  # s, the time constant of the temperature probes
MOVES = ("compressor_speed_hz", "valve_opening_pct")
PRESSURES = ("evaporator_pressure_bara", "condenser_pressure_bara")
PROBES = ("evaporator_secondary_out_c", "superheat_k", "subcooling_k")


class Plant:
    def __init__(self, folder, start):
        description = fmpy.read_model_description(folder)
        self.references = {each.name: each.valueReference for each in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description)
        self.fmu.setupExperiment(startTime=0)
        self.set(start)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.time = 0.0
        self.heartbeat = 0
        self.probes = self.get(PROBES)

    def get(self, names):
        return dict(zip(names, self.fmu.getReal([self.references[n] for n in names]), strict=True))

    def set(self, values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def next_readings(self):
        self.fmu.doStep(self.time, STEP)
        self.time += STEP
        for name, true in self.get(PROBES).items():
            self.probes[name] += (true - self.probes[name]) * -math.expm1(-STEP / LAG)
        readings = {name: round(value, 1) for name, value in self.probes.items()}
        readings |= {name: round(value, 2) for name, value in self.get(PRESSURES).items()}
        return readings | self.get(MOVES) | {"time_s": self.time}


def serve(plant, port, cooling_w):
    class Gateway(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/truth":
                own = {"time_s": plant.time, "heartbeat": plant.heartbeat}
                self.answer(plant.get(("cooling_w", "cop", *MOVES)) | own)
            else:
                self.answer(plant.next_readings() | {"setpoint_cooling_w": cooling_w, "enable": 1})

        def do_POST(self):
            written = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            plant.heartbeat = written.pop("heartbeat", plant.heartbeat)
            if written:
                plant.set(written)
            self.answer({})

        def answer(self, body):
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", port), Gateway) as server:
        print(f"The points are at http://127.0.0.1:{port}/", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    file, port, cooling_w, *pairs = sys.argv[1:]
    start = {name: float(value) for name, value in (pair.split("=") for pair in pairs)}
    with tempfile.TemporaryDirectory() as folder:
        serve(Plant(fmpy.extract(file, folder), start), int(port), float(cooling_w))
