"""A stand-in for a simulator: `python simulate.py --gain 2 --taps 5 --window hann`."""

import argparse
import math

parser = argparse.ArgumentParser()
parser.add_argument("--gain", type=float)
parser.add_argument("--taps", type=int)
parser.add_argument("--window", choices=["box", "hann"])
design = parser.parse_args()
if design.gain > 50:
    raise SystemExit("unstable")
print("simulating")
print(math.log10(design.gain / 3) ** 2 + abs(design.taps - 7) / 10 + (design.window == "box"))
