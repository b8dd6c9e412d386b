"""An invented year for `air-chiller`, hour by hour: python examples/make_year.py year.csv [STEP]

The air has a mean of 12 °C, and swings by 9 K over the year and 4 K over a day. The load follows it.
"""

import csv
import math
import sys


def hours(step=1):
    for hour in range(0, 8760, step):
        season = math.cos(math.tau * (hour - 4800) / 8760)
        air = 12 + 9 * season + 4 * math.cos(math.tau * (hour - 15) / 24)
        yield {
            "hour": hour,
            "cooling_w": round(23_000 + 250 * (air - 12)),
            "condenser_secondary_in_c": round(air, 1),
        }


if __name__ == "__main__":
    with open(sys.argv[1], "w", newline="", encoding="utf-8") as file:  # noqa: PTH123
        writer = csv.DictWriter(file, next(hours()))
        writer.writeheader()
        writer.writerows(hours(*map(int, sys.argv[2:])))
