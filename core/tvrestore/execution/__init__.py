"""Memory, tiles, threads, processes and Dask. Nothing here knows what the work is."""
