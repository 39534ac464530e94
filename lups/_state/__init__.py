"""States as rows stamped with the span of states in which they hold."""
