"""Where work runs: in this thread, in others, in processes or on Dask; and what it may spend."""
