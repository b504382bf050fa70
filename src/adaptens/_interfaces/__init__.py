"""The abstract classes that plugins implement and the solvers use."""
