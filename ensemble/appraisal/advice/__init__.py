"""Reference points, stock status and projections, on every joint draw."""
