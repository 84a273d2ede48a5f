"""Joins the models and dvfe's points into one free energy, by one Bayesian fit.

Each constant that shapes an error names its evidence. Most were chosen by hand, and are tested only
together: on a known fluid, and on the runs that the table leaves out. The fit itself infers only
the factors of `widening.py`. Lengths and widths are in ln ρ and ln T.
"""
