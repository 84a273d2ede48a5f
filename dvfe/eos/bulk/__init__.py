"""The bulk's free energy between the points of a table, and all that follows from it."""
