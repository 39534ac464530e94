"""The values of ground atoms, without search."""
