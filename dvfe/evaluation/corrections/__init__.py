"""From the cell to the real substance. Each correction is a free energy with its own e, s and P.

docs/bulk.md gives the evidence for their systematic errors.
"""
