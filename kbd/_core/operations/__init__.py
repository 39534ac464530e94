"""The table of the protocol's operations, with their handlers and the schemas of their replies."""
