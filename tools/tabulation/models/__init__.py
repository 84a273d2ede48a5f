"""Physical models of the gas and the plasma, from published constants, potentials and fits."""
