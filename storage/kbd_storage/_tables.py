"""The tables of the current format. A change here needs a migration, and a new `FORMAT`."""

from sqlalchemy import BigInteger, Column, Index, Integer, LargeBinary, MetaData, Table, Text, text

FORMAT = "0004"
# Formats from this one on have the tables below, so a reader needs no migration.
OLDEST_READABLE = "0001"
VERSION_TABLE = "kbd_version"
# An update's position is its base's id, shifted by this, plus its state. One B-tree then orders the whole log.
STATE_BITS = 40

metadata = MetaData()

bases = Table(
    "kbd_bases",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("settings", Text, nullable=False),
    # Every version that ended before this state is in kbd_versions.
    Column("archived", BigInteger, nullable=False),
)

updates = Table(
    "kbd_updates",
    metadata,
    Column("position", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("base", Integer, nullable=False),
    Column("state", BigInteger, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("author", Text),
    Column("key", Text),
    Column("digest", LargeBinary, nullable=False),
    Column("hash", LargeBinary, nullable=False),
    Column("params", Text),
    Column("text", Text, nullable=False),
    Column("report", LargeBinary, nullable=False),
    Column("effect", LargeBinary, nullable=False),
    Index(
        "kbd_updates_key",
        "base",
        "key",
        unique=True,
        sqlite_where=text('"key" IS NOT NULL'),
        postgresql_where=text('"key" IS NOT NULL'),
    ),
)

# The three tables below follow from kbd_updates. They bound memory and restart time.
checkpoints = Table(
    "kbd_checkpoints",
    metadata,
    Column("base", Integer, primary_key=True, autoincrement=False),
    Column("part", Integer, primary_key=True, autoincrement=False),
    Column("state", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

versions = Table(
    "kbd_versions",
    metadata,
    Column("base", Integer, primary_key=True, autoincrement=False),
    Column("era", BigInteger, primary_key=True, autoincrement=False),
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("cell", BigInteger, primary_key=True, autoincrement=False),
    Column("last", BigInteger, primary_key=True, autoincrement=False),
    Column("serial", Integer, primary_key=True, autoincrement=False),
    Column("first", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

terms = Table(
    "kbd_terms",
    metadata,
    Column("base", Integer, primary_key=True, autoincrement=False),
    Column("key", LargeBinary, primary_key=True),
    Column("first", BigInteger, nullable=False),
    Column("data", LargeBinary),
    sqlite_with_rowid=False,
)
