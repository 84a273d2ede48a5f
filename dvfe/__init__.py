"""Dense hydrogen by deep variational free energy."""
