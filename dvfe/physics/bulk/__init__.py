"""The formulas that lead from a small cell with cold electrons to the real substance."""
