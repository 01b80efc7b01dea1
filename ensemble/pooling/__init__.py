"""The weight of each scenario, and their mixture."""
