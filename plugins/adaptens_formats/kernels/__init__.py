"""Compiled sweeps over a packed tensor, and the dense linear algebra that they need.

Start with `slots`, which describes the table that all sweeps read. `ascent` orthogonalises from the
leaves up, `descent` finds the singular values from the root down, `projection` truncates, and
`overlaps` takes inner products.

All arrays are flat, to spare the kernels the cost of views. A vector is passed as an array and the
position of its first entry, usually named `at` for an input and `to` for an output. A matrix is
stored by rows, and is passed as such a pair and the distance between its rows.
"""
