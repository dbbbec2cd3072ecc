"""Drives a Python function or a command: locally, against a server, or on Dask."""
