"""From a requested update, or a deadline that has come, to a committed state."""
