"""The first format."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    def key(name: str, kind: type[sa.Integer]) -> sa.Column[int]:
        return sa.Column(name, kind, primary_key=True, autoincrement=False)

    op.create_table(
        "kbd_bases",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("archived", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "kbd_updates",
        sa.Column(
            "position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        sa.Column("base", sa.Integer, nullable=False),
        sa.Column("state", sa.BigInteger, nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("author", sa.Text),
        sa.Column("key", sa.Text),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.Column("hash", sa.LargeBinary, nullable=False),
        sa.Column("params", sa.Text),
        sa.Column("text", sa.Text, nullable=False),
        sa.Column("report", sa.LargeBinary, nullable=False),
        sa.Column("effect", sa.LargeBinary, nullable=False),
    )
    keyed = sa.text('"key" IS NOT NULL')
    op.create_index(
        "kbd_updates_key", "kbd_updates", ["base", "key"], unique=True, sqlite_where=keyed, postgresql_where=keyed
    )
    op.create_table(
        "kbd_checkpoints",
        key("base", sa.Integer),
        key("part", sa.Integer),
        sa.Column("state", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "kbd_versions",
        key("base", sa.Integer),
        *(key(name, sa.BigInteger) for name in ("era", "key", "cell", "last")),
        key("serial", sa.Integer),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "kbd_terms",
        key("base", sa.Integer),
        sa.Column("key", sa.LargeBinary, primary_key=True),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary),
        sqlite_with_rowid=False,
    )
