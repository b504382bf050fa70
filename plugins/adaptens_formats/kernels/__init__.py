"""Compiled loops. A matrix is a flat array, the place where it starts, and its row length."""
