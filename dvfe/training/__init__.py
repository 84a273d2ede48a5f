"""Gradient estimators, stochastic reconfiguration and the distributed step."""
