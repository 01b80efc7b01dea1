"""What the fits and refits of a scenario say about its quality."""
