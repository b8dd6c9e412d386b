"""A control loop on the standard library alone: read the plant, ask coldloop, and write.

    python bms_loop.py PLANT_URL COLDLOOP_URL

Here the plant's points are one JSON object behind a URL. For your own plant, rewrite the class `Plant`.
"""

import argparse
import itertools
import json
import os
import signal
import sys
import time
import urllib.error
import urllib.request
from http.client import HTTPException

MOVES = ("compressor_speed_hz", "valve_opening_pct")
PASSING = ("failed", "busy", "error")  # write nothing. If it lasts, the plant's watchdog trips.
TROUBLE = (OSError, ValueError, HTTPException)
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def call(url, body=None, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = None if body is None else json.dumps(body).encode()
    with DIRECT.open(urllib.request.Request(url, data, headers), timeout=4) as response:
        return json.load(response)


class Plant:
    def __init__(self, url):
        self.url, self.beat = url, 0

    def read(self):
        """The keys of /pnmpc-step, with None for a lost sensor. Also `enable`, and maybe `time_s`."""
        return call(self.url)

    def write(self, moves):
        self.beat = self.beat % 32767 + 1
        call(self.url, moves | {"heartbeat": self.beat})

    def hand_back(self):
        call(self.url, {"heartbeat": 0})


def ask(url, request):
    try:
        return call(f"{url}/pnmpc-step", request, os.environ.get("COLDLOOP_TOKEN"))
    except urllib.error.HTTPError as refusal:
        return json.load(refusal)  # it has valid, status and message too


def step(plant, url, memory):
    """Read the plant, ask for a move, and write it or hand back. Gives words for the operator."""
    readings = plant.read()
    enabled, now = readings.pop("enable"), readings.pop("time_s", time.monotonic())
    if not enabled:
        plant.hand_back()
        return "disabled: The plant has control."
    past = {"state": memory["state"], "elapsed_s": max(now - memory["time"], 0)} if memory else {}
    reply = ask(url, readings | past)
    if "state" in reply:
        memory.update(state=reply["state"], time=now)
    # "off" is valid, and echoes 0 Hz. To write that would keep the plant from starting again.
    if reply["valid"] and reply["status"] != "off":
        plant.write({name: reply[name] for name in MOVES})
    elif reply["status"] not in PASSING:
        plant.hand_back()
    return f"{reply['status']}: {reply['message']}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plant_url")
    parser.add_argument("coldloop_url")
    parser.add_argument("--period-s", type=float, default=5)
    parser.add_argument("--steps", type=int)
    options = parser.parse_args()
    plant = Plant(options.plant_url)
    memory = {}
    said = ""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: sys.exit())
    try:
        for _ in itertools.islice(itertools.count(), options.steps):
            due = time.monotonic() + options.period_s
            try:
                words = step(plant, options.coldloop_url, memory)
            except TROUBLE as error:
                words = f"no answer, so the heartbeat has stopped: {error}"
            if words != said:
                print(words, flush=True)
                said = words
            time.sleep(max(due - time.monotonic(), 0))
    finally:
        try:
            plant.hand_back()
        except TROUBLE as error:
            sys.exit(f"could not hand back, which leaves the plant's watchdog: {error}")


if __name__ == "__main__":
    main()
