"""What the builders of age-structured models share."""
