"""The electrons around given nuclei: their orbitals, their chains, and what they measure."""
