"""Teaches the protons' energy U its shape, from density functional forces."""
