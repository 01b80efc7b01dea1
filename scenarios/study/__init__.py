"""A study file, its grid and the scenarios that it expands to."""
