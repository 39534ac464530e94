"""Bases can be forked, renamed, erased from and pruned, and their logs searched. No stored row changes its meaning."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    def key(name: str, kind: type[sa.Integer]) -> sa.Column[int]:
        return sa.Column(name, kind, primary_key=True, autoincrement=False)

    for name in ("life", "first", "catalogued", "size"):
        op.add_column("kbd_bases", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("kbd_bases", sa.Column("notes", sa.Text, nullable=False, server_default="{}"))
    op.create_index("kbd_bases_life", "kbd_bases", ["id", "life"], unique=True)
    op.create_table(
        "kbd_origins",
        key("base", sa.Integer),
        key("part", sa.Integer),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table("kbd_chores", sa.Column("name", sa.Text, primary_key=True))
    op.create_table(
        "kbd_mentions",
        key("base", sa.Integer),
        *(key(name, sa.BigInteger) for name in ("era", "key", "state")),
        sqlite_with_rowid=False,
    )
