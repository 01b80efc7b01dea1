"""How one member's code is mapped over a batch and compiled."""
