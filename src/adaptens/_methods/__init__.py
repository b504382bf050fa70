"""The equation as a method sees it, and the methods of the core."""
