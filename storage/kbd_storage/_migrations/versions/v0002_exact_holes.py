"""Entries name the edition that judged them, and effects may hold holes with conditions.

No stored row changes. The new number keeps a release that would misread the new rows from opening the database.
"""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Alembic records the revision, and that is all there is to do."""
