"""The tables of the current format. A change here needs a migration, and a new `FORMAT`."""

from sqlalchemy import BigInteger, Column, Index, Integer, LargeBinary, MetaData, Table, Text, text

FORMAT = "0006"
# A reader needs no migration from this format on. Before `ADDED_IN` it does without what `ADDED` names.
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
    # The base's incarnation: a random number that is drawn anew whenever the base is made, renamed or rewritten.
    # Whoever loaded an earlier incarnation can no longer write.
    Column("life", BigInteger, nullable=False, server_default="0"),
    # The oldest state. If that is not 0 it is in kbd_origins, and earlier updates keep at most their time and author.
    Column("first", BigInteger, nullable=False, server_default="0"),
    # The updates up to this state are in kbd_mentions. With the origin they take `size` bytes.
    Column("catalogued", BigInteger, nullable=False, server_default="0"),
    Column("size", BigInteger, nullable=False, server_default="0"),
    # JSON: what the base was forked from, and who has erased something.
    Column("notes", Text, nullable=False, server_default="{}"),
    # On PostgreSQL this makes `life` a key, so that changing it waits for the appends under way.
    Index("kbd_bases_life", "id", "life", unique=True),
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

origins = Table(
    "kbd_origins",
    metadata,
    Column("base", Integer, primary_key=True, autoincrement=False),
    Column("part", Integer, primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),
)

# What is still to be done to a SQLite file. It is stored so that it is done even if the process dies first.
chores = Table("kbd_chores", metadata, Column("name", Text, primary_key=True))

# The tables below follow from kbd_updates. They bound memory, restart time and the cost of a search.

# The log index.
mentions = Table(
    "kbd_mentions",
    metadata,
    Column("base", Integer, primary_key=True, autoincrement=False),
    Column("era", BigInteger, primary_key=True, autoincrement=False),
    Column("key", BigInteger, primary_key=True, autoincrement=False),
    Column("state", BigInteger, primary_key=True, autoincrement=False),
    sqlite_with_rowid=False,
)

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

# This format added these tables and columns. Later ones have only changed what rows may hold.
ADDED_IN = "0005"
ADDED = {origins, chores, mentions, *(bases.c[name] for name in ("life", "first", "catalogued", "size", "notes"))}
