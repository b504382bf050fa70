"""Diffusion on an interval, with a coefficient that depends on many parameters."""
