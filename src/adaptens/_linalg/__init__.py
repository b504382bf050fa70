"""Trees, networks, index sets, scales and spectral bounds: arrays, with no notion of a basis."""
