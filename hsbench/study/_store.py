"""Reads and writes study.sqlite, which keeps every trial that ever ended in a folder. docs/formats.md describes it."""

import io
import json
import sqlite3
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._arrays import Array
from hsbench.core._errors import InputError
from hsbench.core._result import Result, result_from, stored_fields
from hsbench.study._fingerprint import Fingerprint
from hsbench.study._schema import FORMAT, upgrade
from hsbench.trial._settings import Settings

FILE = "study.sqlite"


class Request(NamedTuple):
    """A trial that a command asked for, under the names that it used."""

    # The stored trial that answers it, once there is one.
    key: str | None
    # A hash of all that is known to decide the trial before it runs.
    plan: str | None
    problem: str
    method: str
    label: str
    role: str
    seed: int | None
    canonical_problem: str
    # A row of the ranking on one problem, and a hash that changes with the method's code or hsbench's.
    entrant: str
    version: str


class Stamp(NamedTuple):
    """What a trial turned out to depend on. The names of the fields are keys in the store."""

    identity: Fingerprint = Fingerprint()
    method: str = ""
    method_code: str = ""
    environment: str = ""
    problem_inputs: Mapping[str, str] = {}
    method_inputs: Mapping[str, str] = {}
    other_inputs: Mapping[str, str] = {}
    # Whether the seed reached the method.
    drew: bool = True
    # A random name of the command that ran the trial.
    command: str = ""

    @property
    def inputs(self) -> dict[str, str]:
        return {**self.problem_inputs, **self.method_inputs, **self.other_inputs}


class Record(NamedTuple):
    result: Result
    label: str
    role: str
    settings: Settings
    provenance: dict[str, Any]
    stamp: Stamp = Stamp()
    version: str = ""
    # It is a point of a grid, some of whose trials on this problem have not ended.
    grid_is_unfinished: bool = False


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def ask(self, requests: list[Request], withdrawn: Iterable[int]) -> None:
        """Record what is wanted before any of it runs, so that a report knows what is missing."""
        with self._db:
            self._db.executemany("DELETE FROM requests WHERE rowid = ?", ([number] for number in withdrawn))
            entrants = {request.entrant for request in requests}
            self._db.executemany("DELETE FROM requests WHERE entrant = ? AND key IS NULL", ([e] for e in entrants))
            slots = {(request.entrant, request.seed) for request in requests}
            self._db.executemany("DELETE FROM requests WHERE entrant = ? AND seed = ?", slots)
            self._db.executemany("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", requests)

    def cancel_tuning(self, entrants: Iterable[str]) -> None:
        with self._db:
            self._db.executemany("DELETE FROM requests WHERE entrant = ? AND role = 'tuning'", ([e] for e in entrants))

    def candidates(self, plan: str) -> Iterator[tuple[str, Stamp]]:
        """Return the trials of a plan, the newest first. Errors and time-outs are left out, to be tried again."""
        query = (
            "SELECT key, stamp FROM trials WHERE plan = ? AND status NOT IN ('error', 'timeout') ORDER BY rowid DESC"
        )
        return ((key, _stamp(stamp)) for key, stamp in self._db.execute(query, [plan]).fetchall())

    def disown(self, plans: Iterable[str]) -> None:
        """Let no later command reuse the trials of these plans."""
        with self._db:
            self._db.executemany("UPDATE trials SET plan = NULL WHERE plan = ?", ([plan] for plan in plans))

    def put(self, plan: str, result: Result, settings: Settings, provenance: dict[str, Any], stamp: Stamp) -> str:
        stamped = json.dumps(stamp._replace(identity=stamp.identity._asdict())._asdict())  # type: ignore[arg-type]
        key, rows = uuid.uuid4().hex, np.array(list(result._columns.values()), "<f8").T
        row = {
            "key": key,
            "status": result.status,
            "result": json.dumps(stored_fields(result)),
            "trace": zlib.compress(rows.tobytes(), 1),
            "settings": json.dumps(settings.to_json()),
            "provenance": json.dumps(provenance),
            "plan": plan,
            "columns": json.dumps(list(result._columns)),
            "point": None if result.x is None else _as_bytes(result.x),
            "stamp": stamped,
        }
        with self._db:
            self._db.execute(f"INSERT INTO trials VALUES ({', '.join(f':{name}' for name in row)})", row)
            self._db.execute("UPDATE requests SET key = ? WHERE plan = ? AND key IS NULL", [key, plan])
        return key

    def hints(self, problem: str) -> list[Array]:
        found = self._db.execute("SELECT point FROM corrections WHERE canonical_problem = ? ORDER BY rowid", [problem])
        return [_as_array(point) for (point,) in found]

    def add_hint(self, problem: str, x: Array) -> None:
        with self._db:
            self._db.execute("INSERT INTO corrections VALUES (?, ?)", [problem, _as_bytes(x)])

    def requests(self) -> dict[int, Request]:
        return {number: Request(*row) for number, *row in self._db.execute("SELECT rowid, * FROM requests ORDER BY 1")}

    def settings(self) -> list[Settings]:
        found = self._db.execute("SELECT DISTINCT settings FROM trials JOIN requests USING (key)")
        return [Settings.from_json(json.loads(text)) for (text,) in found]

    def record(self, request: Request) -> Record | None:
        query = "SELECT result, trace, columns, point, settings, provenance, stamp FROM trials WHERE key = ?"
        for fields, trace, names, point, settings, provenance, stamp in self._db.execute(query, [request.key]):
            names = json.loads(names)
            rows = np.frombuffer(zlib.decompress(trace), "<f8").reshape(-1, len(names) or 1)
            fields = json.loads(fields) | {"problem": request.problem, "method": request.method}
            result = result_from(fields, dict(zip(names, rows.T, strict=False)), point and _as_array(point))
            return Record(
                result,
                request.label,
                request.role,
                Settings.from_json(json.loads(settings)),
                json.loads(provenance),
                _stamp(stamp) if stamp else Stamp(Fingerprint.of_start(result)),
                request.version,
            )
        return None

    def records(self, requests: Iterable[Request]) -> Iterator[Record]:
        """Those that have ended, one at a time."""
        return filter(None, map(self.record, requests))


def _stamp(text: str) -> Stamp:
    fields = json.loads(text)
    return Stamp(**fields | {"identity": Fingerprint(**fields["identity"])})


def _as_bytes(x: Array) -> bytes:
    np.save(buffer := io.BytesIO(), x, allow_pickle=False)
    return buffer.getvalue()


def _as_array(stored: bytes) -> Array:
    return np.load(io.BytesIO(stored), allow_pickle=False)


@contextmanager
def open_store(folder: Path, create: bool = False) -> Iterator[Store]:
    """Only with `create` is the file ever changed. Otherwise one of an older format is upgraded in a copy."""
    path = folder / FILE
    if not create and not path.is_file():
        raise InputError(f"{folder} holds no {FILE}; give the `out` folder of a study")
    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
    try:
        with ExitStack() as stack:
            # The rollback journal needs no shared memory, which a write-ahead log cannot have on a network's disk.
            db = stack.enter_context(closing(sqlite3.connect(path, timeout=120, isolation_level="IMMEDIATE")))
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                raise InputError(f"{path} has format {version}, not {FORMAT}; upgrade hsbench")
            if version < FORMAT and not create:
                db.backup(db := stack.enter_context(closing(sqlite3.connect("", isolation_level="IMMEDIATE"))))
            if version < FORMAT and not upgrade(db, may_start=create):
                raise InputError(f"{path} holds no study of hsbench; choose another folder")
            yield Store(db)
    except (sqlite3.Error, zlib.error) as error:
        raise InputError(f"cannot use {path}: {error}. Finished trials are kept; mend that and run again") from None
