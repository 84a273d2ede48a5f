"""Markov chains, their walkers, and the model that they sample."""
