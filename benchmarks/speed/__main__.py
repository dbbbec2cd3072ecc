"""Prints a Markdown table of every part, or of those named."""

import importlib
import sys
import tempfile
from pathlib import Path

PARTS = (
    "round_trips",
    "decisions",
    "linear",
    "pooling",
    "growth",
    "scenarios",
    "rebuilding",
    "imports",
    "crowd",
    "start_up",
)


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}: expected some of {', '.join(PARTS)}")
    print("| Measure | Figure | Target |\n|---|--:|---|")
    for part in parts or PARTS:
        # Not the system's temporary folder: that is often in memory, where a sync costs nothing.
        with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder:
            for finding in importlib.import_module(f"benchmarks.speed.{part}").measure(
                Path(folder)
            ):
                figure = f"{finding.value:,.0f}" if finding.value >= 100 else f"{finding.value:.3g}"
                print(f"| {finding.measure} | {figure} | {finding.verdict} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
