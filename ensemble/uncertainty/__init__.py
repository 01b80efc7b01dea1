"""Joint draws of a fit, and the distributions of what follows from them."""
