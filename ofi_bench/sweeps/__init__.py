"""Algorithms × scenarios × seeds, in local processes or on a Dask cluster."""
