"""The socket, and what surrounds it: keys, metrics and logging."""
