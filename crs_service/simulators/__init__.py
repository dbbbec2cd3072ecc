"""Calls a simulator: a function in Python, R or Julia, or a command."""
