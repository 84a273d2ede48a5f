"""Sampling a frozen model into results, and the `Model` of the Python API."""
