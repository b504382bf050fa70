"""Sweeps for an operator A(y) on one large mode that depends on parameters.

The large mode is first shrunk to a space of about a hundred functions, from residuals at sampled
parameters. Each parameter is shrunk to a few nodes, at which the operator is diagonal. The sweeps
then solve the small problem that remains. The samples only steer: the bound comes from the residual
of the full problem.
"""
