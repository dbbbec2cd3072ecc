"""Starts, reads and ends the processes in which simulators run, alike on every system."""
