"""The public constructors: each checks its arguments, and asks the plugins for the object."""
