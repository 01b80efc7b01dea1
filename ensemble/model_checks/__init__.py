"""Checks of a model's mathematics, for its author."""
