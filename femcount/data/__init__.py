"""Counts, events and covariates, read from tables, maps and rasters."""
