"""Reads and writes study.sqlite, the store of every finished trial in a folder. docs/formats.md has its format.

The modules of this package share these terms:

- A trial is one run of one method on one problem with one seed. A command is one call that runs a study.
- A request says that a command asked for a trial. A report shows only the trials that requests point to.
- A plan is a trial's cache key: a hash of everything that is known to determine the trial before it runs.
- A stamp lists what the trial turned out to depend on, such as files. A change to those invalidates the trial.
- An entrant is one row of the ranking on one problem: a method, or a hyperparameter grid, with all of its seeds.
- A hint is a point that a trial found below the computed reference optimum. It is used to correct that optimum.
"""

import io
import json
import sqlite3
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    """A trial that a command asked for, with the problem and method spelled as in that command."""

    # The key of the stored trial, or None until it has finished.
    key: str | None
    plan: str | None
    problem: str
    method: str
    label: str
    role: str
    seed: int | None
    canonical_problem: str
    entrant: str
    # A hash that changes with the code of the method or of hsbench.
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
    # Whether the method drew random numbers, so that the seed mattered.
    drew: bool = True
    # A random identifier of the command that ran the trial.
    command: str = ""
    # The files that `hsbench run` must load to repeat the trial, or None if its code is in no such file.
    load: Sequence[str] | None = ()
    # What hsbench left out or guessed when it read the problem's data.
    remarks: Sequence[str] = ()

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
    # Whether the trial belongs to a grid that still has unfinished trials on this problem.
    grid_is_unfinished: bool = False


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def ask(self, requests: list[Request], withdrawn: Iterable[int]) -> None:
        """Save the requests before they run, so that a report knows what is missing, and delete the withdrawn ones."""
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
        """Return the key and stamp of a plan's trials, newest first. Errors and time-outs are never reused."""
        query = (
            "SELECT key, stamp FROM trials WHERE plan = ? AND status NOT IN ('error', 'timeout') ORDER BY rowid DESC"
        )
        return ((key, _stamp(stamp)) for key, stamp in self._db.execute(query, [plan]).fetchall())

    def disown(self, plans: Iterable[str]) -> None:
        """Invalidate the stored trials of these plans, so that no later command reuses them."""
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
            "iterates": None if result.iterates is None else _as_bytes(result.iterates),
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
        query = "SELECT result, trace, columns, point, settings, provenance, stamp, iterates FROM trials WHERE key = ?"
        for fields, trace, names, point, settings, provenance, stamp, x in self._db.execute(query, [request.key]):
            names = json.loads(names)
            rows = np.frombuffer(zlib.decompress(trace), "<f8").reshape(-1, len(names) or 1)
            fields = json.loads(fields) | {"problem": request.problem, "method": request.method}
            result = result_from(fields, dict(zip(names, rows.T, strict=False)), point and _as_array(point))
            result.iterates = x and _as_array(x)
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
        """Yield the record of each request whose trial has finished."""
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
    """Open a folder's store. Without `create`, an old format is upgraded in a temporary copy, not in the file."""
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
            # Keep the rollback journal: a write-ahead log needs shared memory, which network file systems lack.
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
        raise InputError(f"cannot use {path}: {error}. Finished trials are kept; fix this and run again") from None
