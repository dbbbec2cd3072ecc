"""Every speed target, side by side: `python -m benchmarks.speed`."""
