"""Diffusion in many variables, on Legendre polynomials that vanish on the boundary."""
