"""Whole jobs, from an experiment or a saved run to a folder of results."""
