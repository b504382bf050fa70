"""Operators A_0 + sum of t_j A_j, where the A_j act on mode 0 and each t_j is a further mode.

Their core has a rank of one for each parameter, which is too high to apply whole.
"""
