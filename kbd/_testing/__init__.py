"""`kbd test` and `kbd check`: scripts that are run on a scratch base."""
