"""The one run loop: local, against a server, on Dask, or driven from R."""
