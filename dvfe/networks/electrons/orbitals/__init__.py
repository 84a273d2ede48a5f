"""The orbitals of the geminal, and its determinant."""
