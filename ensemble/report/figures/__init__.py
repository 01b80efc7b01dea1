"""The figures, by subject. `catalogue` names them all, and `canvas` has what they share."""
