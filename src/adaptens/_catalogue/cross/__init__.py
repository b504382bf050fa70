"""Cross approximation: a right-hand side from the values of a black box."""
