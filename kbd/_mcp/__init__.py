"""A base as a server of the Model Context Protocol."""
