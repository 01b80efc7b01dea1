"""All that is said of one scenario: its diagnostics and its advice."""
