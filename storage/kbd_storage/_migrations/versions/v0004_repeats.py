"""Effects may hold repeats, and stamps may say that a row is carried from layer to layer.

No stored row changes. The new number keeps a release that would misread the new rows from opening the database.
"""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    """Alembic records the revision, and that is all there is to do."""
