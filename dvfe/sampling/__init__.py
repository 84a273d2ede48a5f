"""Markov chains, their walkers, and the devices that share them."""
