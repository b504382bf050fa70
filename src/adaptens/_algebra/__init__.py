"""Sums, multiples, products and series of factors, operators and right-hand sides."""
