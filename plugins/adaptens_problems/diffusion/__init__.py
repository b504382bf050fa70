"""Diffusion in many variables, on a box."""
