"""How much each source of noise adds to the logical error rate."""
