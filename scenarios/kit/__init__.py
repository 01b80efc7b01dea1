"""What the `build` function of a plug-in is given, and how its result becomes an assessment."""
