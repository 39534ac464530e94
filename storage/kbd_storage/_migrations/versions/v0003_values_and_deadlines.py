"""Rows may hold decimals and times, stamps may hold deadlines, and an entry's parameters may come with its marks.

No stored row changes. The new number keeps a release that would misread the new rows from opening the database.
"""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Alembic records the revision, and that is all there is to do."""
