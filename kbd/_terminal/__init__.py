"""What the command line, the shell and MCP share: opening a base, and showing replies and failures as text."""
