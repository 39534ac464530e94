"""Sharing threads, memory and worker processes fairly between clients."""
