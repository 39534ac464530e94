"""Alembic's entry point. The caller owns the connection and its transaction."""

from alembic import context

from kbd_storage._tables import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
