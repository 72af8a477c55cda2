"""Defines the tables of study.sqlite as migrations, which both create a new file and upgrade an old one."""

import json
import sqlite3

# The columns of every trace of format 1, in the store and in recorded results.
FORMAT_1_COLUMNS = ("iterations", "gap", "calls_value", "calls_gradient", "calls_slope", "calls_partial", "seconds")

_STEPS = [
    (
        """CREATE TABLE trials (
            key TEXT PRIMARY KEY, status TEXT NOT NULL, result TEXT NOT NULL, trace BLOB NOT NULL,
            settings TEXT NOT NULL, provenance TEXT NOT NULL)""",
        """CREATE TABLE requests (
            key, problem, method, label, role, canonical_problem,
            instance, instance_version, entrant, entrant_version)""",
    ),
    (
        "ALTER TABLE trials ADD COLUMN plan TEXT",
        f"ALTER TABLE trials ADD COLUMN columns TEXT NOT NULL DEFAULT '{json.dumps(FORMAT_1_COLUMNS)}'",
        "ALTER TABLE trials ADD COLUMN point BLOB",
        "ALTER TABLE trials ADD COLUMN stamp TEXT",
        "ALTER TABLE requests RENAME TO old_requests",
        """CREATE TABLE requests (
            key TEXT, plan TEXT, problem TEXT NOT NULL, method TEXT NOT NULL, label TEXT NOT NULL, role TEXT NOT NULL,
            seed INTEGER, canonical_problem TEXT NOT NULL, entrant TEXT NOT NULL, version TEXT NOT NULL)""",
        """INSERT INTO requests
            SELECT trials.key, NULL, problem, method, label, role, json_extract(result, '$.seed'),
                canonical_problem, entrant, entrant_version
            FROM old_requests LEFT JOIN trials USING (key) ORDER BY old_requests.rowid""",
        "DROP TABLE old_requests",
        "CREATE TABLE corrections (canonical_problem TEXT NOT NULL, point BLOB NOT NULL)",
        "CREATE INDEX trials_by_plan ON trials (plan)",
        "CREATE INDEX requests_by_plan ON requests (plan)",
        "CREATE INDEX requests_by_slot ON requests (entrant, seed)",
    ),
    ("ALTER TABLE trials ADD COLUMN iterates BLOB",),
]
FORMAT = len(_STEPS)


def upgrade(db: sqlite3.Connection, may_start: bool) -> bool:
    """Apply the pending migrations in one transaction. Return False if the database is not a study."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        # Read under the lock, since another command may just have upgraded the file.
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version < 1 and (not may_start or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
            return False
        for step in _STEPS[version:]:
            for statement in step:
                db.execute(statement)
        db.execute(f"PRAGMA user_version = {FORMAT}")
    return True
