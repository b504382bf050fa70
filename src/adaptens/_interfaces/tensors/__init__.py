"""The class `Tensor`, and the procedures that work on it in any format."""
