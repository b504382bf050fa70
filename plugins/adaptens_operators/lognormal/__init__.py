"""The operator assemble(exp(mean + y @ modes)), for standard normal parameters y.

It has no bound from below, so the error of a solution is estimated from direct solves at samples.
"""
