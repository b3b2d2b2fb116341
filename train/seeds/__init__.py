"""Training one recipe from several seeds, on local cores or on a Dask cluster."""
