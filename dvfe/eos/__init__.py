"""Scans over density and temperature, their tables, and the free energy fitted to them."""
