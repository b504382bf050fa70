"""What users hand in: callables, and polynomials that stand in for them."""
