"""The cell, units, twists, plane waves, Coulomb sums and thermodynamics."""
