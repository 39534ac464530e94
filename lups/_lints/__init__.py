"""Warnings for what is accepted, but most likely does not say what its writer meant."""
