"""The bases that are loaded in memory, and their checkpoints."""
