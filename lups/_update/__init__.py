"""From a state and an update to the next state."""
