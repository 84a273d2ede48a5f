"""The cell, units, Coulomb sums, thermodynamics, statistics and structure. No networks."""
