"""Requests in, replies out: the language joined to its storage, with or without a socket in front."""
