"""The report of `shoal index`."""
