"""A state is a set of rows, each stamped with the span of states in which it holds."""
