"""What age-structured models share: recruitment, biology, indices and correlations."""
