"""Reads and writes recorded results: the text files, meant to be committed, that hold leaderboards and baselines.

The file holds JSON lines. A header gives the settings and the provenance of the trials that follow it, and every other
line is one trial. docs/formats.md describes the format.
"""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsbench.core._errors import InputError
from hsbench.core._result import Result, result_from, stored_fields, strict, total_spent
from hsbench.core._source import hashed
from hsbench.core._writing import replacing
from hsbench.data._text import at_line, lines
from hsbench.study._fingerprint import Fingerprint
from hsbench.study._schema import FORMAT_1_COLUMNS
from hsbench.study._store import Record, Stamp
from hsbench.study._thinning import thinned_trace
from hsbench.trial._settings import Settings

FORMAT = 3
# These differ between runs or between checkouts, so they would clutter the diff of a baseline.
_NOT_IN_BASELINES = ("seconds", "seconds_quartiles", "message", "warnings", "reference_error")


class Recorded(NamedTuple):
    """One trial in a file of recorded results."""

    record: Record
    # Only a baseline's entry has a band: the statuses and the largest counts that rounding can explain.
    band: dict[str, Any] | None = None
    # The pytest test that ran the trial.
    test: str = ""


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def to_json(entry: Recorded) -> tuple[dict[str, Any], dict[str, Any]]:
    """Serialize an entry, and return its header and its own line."""
    record, result = entry.record, entry.record.result
    fields = stored_fields(result)
    fields["checks"] = {name: [check.steps, check.violations] for name, check in result.checks.items() if check.steps}
    fields["seconds"] = _rounded(result.seconds, 3)
    blank = stored_fields(Result("", "", -1, "", "", -1))
    fields = {key: value for key, value in fields.items() if value != blank[key]}
    if entry.band:
        fields = {key: value for key, value in fields.items() if key not in _NOT_IN_BASELINES}
        if "relative_gap" in fields:
            fields["relative_gap"] = _rounded(result.relative_gap, 8)
        trace = {result.measure: [_rounded(level, 8) for level in result._columns[result.measure][[0, -1]]]}
    elif result._columns:
        trace = thinned_trace(result)
    else:
        trace = {}
    line = ({"test": entry.test} if entry.test else {}) | fields | {"trace": trace}
    if record.label != result.method:
        line |= {"label": record.label, "role": record.role}
    header = {"format": FORMAT, "settings": record.settings.to_json(), "provenance": record.provenance}
    return header, strict(line | ({"band": entry.band} if entry.band else {}))


def from_json(header: dict[str, Any], line: dict[str, Any]) -> Recorded:
    """Deserialize a line of any supported format."""
    fields = dict(line)
    trace, band, test = fields.pop("trace"), fields.pop("band", None), fields.pop("test", "")
    label, role = fields.pop("label", fields["method"]), fields.pop("role", "ranking")
    if header["format"] == 1:
        trace = dict(zip(FORMAT_1_COLUMNS, zip(*trace, strict=True), strict=False))
    checks = {name: {"steps": n, "violations": v} for name, (n, v) in fields.get("checks", {}).items()}
    result = result_from(stored_fields(Result("", "", 0, "", "", 0)) | fields | {"checks": checks}, trace)
    if trace and "iterations" not in trace:
        # A baseline keeps only the start and the end, whose costs are 0 and the totals. Its seconds are unknown.
        result.seconds = math.nan
        result._columns = {
            name: np.array([0, total], float) for name, total in total_spent(result).items()
        } | result._columns
    settings, provenance = Settings.from_json(header["settings"]), header["provenance"]
    stamp, version = Stamp(Fingerprint.of_start(result)), hashed(provenance.get("versions"))
    return Recorded(Record(result, label, role, settings, provenance, stamp, version), band, test)


def write_recorded(path: Path, entries: Iterable[Recorded]) -> None:
    """Replace the file with these entries, with a header wherever the settings or the provenance change."""
    with replacing(path) as file:
        current_header = None
        for header, line in map(to_json, entries):
            for fields in [line] if header == current_header else [header, line]:
                file.write(json.dumps(fields, separators=(",", ":"), ensure_ascii=False) + "\n")
            current_header = header


def read_recorded(path: Path) -> list[Recorded]:
    """Return the entries of a file of any format up to ours.

    Raises:
        InputError: if the file is damaged, empty or of a newer format.
    """
    header: dict[str, Any] = {}
    entries = []
    for number, line in enumerate(lines(path), 1):
        if not line.strip():
            continue
        try:
            fields = json.loads(line)
            header = fields if "format" in fields else header
            version = header["format"]
            if header is not fields:
                entries.append(from_json(header, fields))
        except (ValueError, TypeError, KeyError, AttributeError):
            cause = "a merge conflict is unresolved" if line.startswith("<<<<<<<") else "not a line of recorded results"
            raise at_line(path, number, f"{cause}; restore the file from git") from None
        if version not in range(1, FORMAT + 1):
            raise InputError(f"{path} has format {version!r}, not {FORMAT}; upgrade hsbench")
    if not entries:
        raise InputError(f"{path} holds no results; restore it from git, or delete it and record it again")
    return entries
