"""What runs a method: options, limits, history, checkpoints and progress."""
