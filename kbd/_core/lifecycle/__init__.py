"""Whole bases: creating, loading, following, forking, pruning, erasing and unloading them."""
