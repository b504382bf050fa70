"""The compiled loops of a sweep."""
