"""The page of HTML. `sections` puts it together."""
