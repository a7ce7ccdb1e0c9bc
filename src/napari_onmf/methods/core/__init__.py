"""What all methods share: their interface, starts, weights and driver."""
