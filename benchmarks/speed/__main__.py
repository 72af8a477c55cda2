"""Prints the table of docs/speed.md. Arguments pick some of the groups."""

import importlib
import sys

from hsbench.report.tables._table import Table
from hsbench.study._provenance import machine

GROUPS = (
    "oracles",
    "sparse",
    "softmax",
    "composite",
    "batches",
    "device",
    "minimize",
    "worst_case",
    "harness",
    "report",
    "data",
    "studies",
)

if __name__ == "__main__":
    rows = []
    for name in sys.argv[1:] or GROUPS:
        for ratio in importlib.import_module(f"benchmarks.speed.{name}").ratios():
            print(f"measured: {ratio.what}", file=sys.stderr)
            rows.append(ratio.cells())
    print(Table(["ours", "", "against", "", "ratio", "target", ""], rows)._markdown())
    print({key: value for key, value in machine("torch", "cpu").items() if key != "simd"})
