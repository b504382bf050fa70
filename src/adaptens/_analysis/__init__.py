"""A tensor as a function: values, integrals and statistics, in any format and basis."""
