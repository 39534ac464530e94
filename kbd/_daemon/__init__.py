"""The daemon around the service: its sockets and threads, keys, flow control, metrics and logging."""
