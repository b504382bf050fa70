"""Callables as piecewise polynomials, with bounds of the error of the fit."""
