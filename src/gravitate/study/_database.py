"""A study's SQLite file: its schema, and how it is opened. The format is in docs/formats.md."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

APPLICATION_ID = int.from_bytes(b"GRAV")
#: The statements that make format 1, and those that bring it to format 2.
_FORMAT_1 = f"""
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
_FORMAT_2 = """
ALTER TABLE cells ADD COLUMN own_max_evals INTEGER;
ALTER TABLE cells ADD COLUMN own_curve_evals BLOB;
ALTER TABLE runs ADD COLUMN violation REAL;
ALTER TABLE runs ADD COLUMN design TEXT;
ALTER TABLE runs ADD COLUMN front BLOB;
ALTER TABLE runs ADD COLUMN diversity BLOB;
ALTER TABLE runs ADD COLUMN function_seconds REAL;
ALTER TABLE runs ADD COLUMN reference_seconds REAL;
PRAGMA user_version = 2"""
_FORMATS = _FORMAT_1, _FORMAT_2
_HEADER = """SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
FROM pragma_application_id, pragma_user_version"""


@contextmanager
def open_database(path: Path, create: bool = False) -> Iterator[sqlite3.Connection]:
    """Refuse anything but a study that this release understands, and leave it untouched."""
    if not create and not path.is_file():
        raise FileNotFoundError(f"There is no study {path}.")
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
            owner, version, tables = connection.execute(_HEADER).fetchone()
            if owner != APPLICATION_ID and (owner or version or tables or not create):
                raise ValueError(f"{path} is not a gravitate study.")
            if version > len(_FORMATS):
                raise ValueError(
                    f"The study {path} has format version {version}, which is newer than this "
                    "gravitate reads: upgrade gravitate."
                )
            yield connection
    except sqlite3.OperationalError as error:
        raise OSError(f"Cannot use the study {path}: {error}.") from error
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is damaged or is not a gravitate study ({error}).") from error


def transaction(connection: sqlite3.Connection) -> sqlite3.Connection:
    """Lock the file for writing. The end of a `with` block commits, or on an error rolls back."""
    connection.execute("BEGIN IMMEDIATE")
    return connection


def upgrade(connection: sqlite3.Connection) -> None:
    """Bring a study, or an empty file, to the present format. Old rows get NULL in new columns."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    for script in _FORMATS[version:]:
        for statement in script.split(";"):  # `executescript` would end the transaction.
            connection.execute(statement)
