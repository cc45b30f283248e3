"""A study's SQLite file: its schema, and how it is opened. The format is in docs/formats.md."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

APPLICATION_ID = int.from_bytes(b"GRAV")
VERSION = 2
#: Format 1, which `upgrade` brings up to date.
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, started TEXT NOT NULL, plan TEXT NOT NULL, versions TEXT NOT NULL
);
CREATE TABLE cases (
    id INTEGER PRIMARY KEY, experiment TEXT NOT NULL, problem TEXT NOT NULL, dim INTEGER NOT NULL,
    definition TEXT NOT NULL, code TEXT, curve_evals BLOB NOT NULL,
    UNIQUE (experiment, problem, dim)
);
CREATE TABLE methods (
    id INTEGER PRIMARY KEY, experiment TEXT NOT NULL, method TEXT NOT NULL,
    definition TEXT NOT NULL, code TEXT,
    UNIQUE (experiment, method)
);
CREATE TABLE cells (
    case_id INTEGER NOT NULL REFERENCES cases, method_id INTEGER NOT NULL REFERENCES methods,
    planned INTEGER NOT NULL,
    PRIMARY KEY (case_id, method_id)
);
CREATE TABLE runs (
    case_id INTEGER NOT NULL REFERENCES cases, method_id INTEGER NOT NULL REFERENCES methods,
    run INTEGER NOT NULL, plan_id INTEGER NOT NULL REFERENCES plans, seed INTEGER NOT NULL,
    failure TEXT, value REAL, error REAL, nfev INTEGER, nit INTEGER, evals_to_target INTEGER,
    iterations_to_converge INTEGER, cpu_seconds REAL, x BLOB, curve BLOB,
    PRIMARY KEY (case_id, method_id, run)
)"""
#: The columns that format 2 adds to each table. In older rows they are NULL.
ADDED_COLUMNS = {
    "cells": {"own_max_evals": "INTEGER", "own_curve_evals": "BLOB"},
    "runs": {
        "violation": "REAL",
        "design": "TEXT",
        "front": "BLOB",
        "diversity": "BLOB",
        "function_seconds": "REAL",
        "reference_seconds": "REAL",
    },
}


@contextmanager
def open_database(path: Path, create: bool = False) -> Iterator[sqlite3.Connection]:
    """Refuse anything but a study that this release understands, and leave it untouched."""
    if not create and not path.is_file():
        raise FileNotFoundError(f"There is no study {path}.")
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
            with transaction(connection, write=create):
                _check(connection, path, create)
            yield connection
    except sqlite3.OperationalError as error:
        raise OSError(f"Cannot use the study {path}: {error}.") from error
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is damaged or is not a gravitate study ({error}).") from error


@contextmanager
def transaction(connection: sqlite3.Connection, write: bool = True) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
    with connection:
        yield


def is_format_1(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA user_version").fetchone()[0] == 1)


def upgrade(connection: sqlite3.Connection) -> None:
    """Bring a study to the present format. Only a writer does so, within its transaction."""
    if is_format_1(connection):
        for table, columns in ADDED_COLUMNS.items():
            for column, kind in columns.items():
                connection.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
        connection.execute(f"PRAGMA user_version = {VERSION}")


def _check(connection: sqlite3.Connection, path: Path, create: bool) -> None:
    owner, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if create and not (owner or tables):
        for statement in _SCHEMA.split(";"):
            connection.execute(statement)
    elif owner != APPLICATION_ID:
        raise ValueError(f"{path} is not a gravitate study.")
    elif version > VERSION:
        raise ValueError(
            f"The study {path} has format version {version}, newer than the {VERSION} that this "
            "gravitate reads: upgrade gravitate."
        )
