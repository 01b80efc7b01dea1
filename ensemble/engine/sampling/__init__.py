"""NUTS: warm-up, sampling until it is enough, and the marginal likelihood."""
