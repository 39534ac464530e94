"""Making the next state from a state and an update."""
