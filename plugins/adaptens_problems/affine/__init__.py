"""Affine families of the user's own finite element matrices."""
