"""Turning a requested update, or a deadline that has come, into a committed state."""
