"""Where replications run: in processes here, on Dask, in this process or in the calling program."""
