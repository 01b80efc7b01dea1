"""Closed-loop tests of management procedures, with the weighted ensemble as the truth."""
