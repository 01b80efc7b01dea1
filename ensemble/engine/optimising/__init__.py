"""Maximum likelihood: starts, batches of searches, and whether each converged."""
