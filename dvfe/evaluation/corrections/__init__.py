"""From the cell to the real substance. Each correction is a free energy with its own e, s and P.

Each has a folder, whose `__init__.py` gives it with its errors from the formulas and the samplers
beside it. docs/bulk.md gives the evidence for their systematic errors.
"""
