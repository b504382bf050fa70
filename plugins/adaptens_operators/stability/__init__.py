"""Proofs that a sum of Kronecker products is invertible, with a bound of its inverse.

`Operator.bounds` adds up the bounds of the terms, which gives up as soon as a coupling is large.
Each module here has a sharper argument for one kind of structure.
"""
