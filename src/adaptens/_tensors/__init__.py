"""Tensors, and the index sets, trees and networks that they are made of."""
