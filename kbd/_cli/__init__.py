"""The `kbd` command."""
