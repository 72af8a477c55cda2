"""Merges stores and recorded results into one study for a report.

If they hold different versions of a problem or a method, each version gets its own name, so that none are pooled.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hsbench.study._fingerprint import Fingerprint, conflict
from hsbench.study._recorded import read_recorded
from hsbench.study._store import FILE, Record, Request, open_store
from hsbench.usercode._inputs import contents, untraceable


class Source:
    """A store's folder or a file of recorded results. A store's requests are read once, when it is opened."""

    def __init__(self, path: Path, requests: list[Request] | None = None) -> None:
        self.path = path.parent if path.name == FILE else path
        self._recorded = [entry.record for entry in read_recorded(path)] if self.path.is_file() else None
        if requests is None and self._recorded is None:
            with open_store(self.path) as store:
                requests = list(store.requests().values())
        self.requests = requests or []
        self._whole_path = self.path.resolve()

    def records(self, spellings: dict[str, str]) -> Iterator[Record]:
        if self._recorded is not None:
            yield from self._recorded
            return
        with open_store(self._whole_path) as store:
            yield from store.records(r._replace(problem=spellings[r.canonical_problem]) for r in self.requests)


@dataclass
class _MethodVersion:
    version: str
    inputs: dict[str, str] = field(default_factory=dict)
    # By (problem, grid point, seed).
    outcomes: dict[tuple[str, str, int], int] = field(default_factory=dict)
    label: str = ""

    def admits(self, other: "_MethodVersion") -> bool:
        """Return whether both are the same version. Different outcomes of the same trial prove that they are not."""
        is_repeated = all(self.outcomes.get(cell, outcome) == outcome for cell, outcome in other.outcomes.items())
        return self.version == other.version and not conflict(self.inputs, other.inputs) and is_repeated

    def absorb(self, other: "_MethodVersion") -> None:
        self.inputs |= other.inputs
        self.outcomes |= other.outcomes


class _Names(NamedTuple):
    """One source's display names for problems, and the method version of each record (None for a duplicate)."""

    problems: dict[str, str]
    versions: list[_MethodVersion | None]


class Merged:
    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        # A problem keeps the first of its spellings.
        self._spellings: dict[str, str] = {}
        for request in (request for source in sources for request in source.requests):
            self._spellings.setdefault(request.canonical_problem, request.problem)
        self._problems: dict[str, dict[str, dict[Any, Fingerprint]]] = {}
        self._methods: dict[tuple[Any, ...], list[_MethodVersion]] = {}
        self._shown: set[int] = set()
        self._ended: set[int] = set()
        self.measures: dict[str, None] = {}
        self._budget_units: set[str | None] = set()
        # The files that changed between the trials of one store.
        self.changed_files: dict[str, None] = {}
        # The problems of which the sources hold several versions.
        self.changed_problems: dict[str, None] = {}
        # Maps each input whose changes cannot be detected to the commands whose trials used it.
        self._untraceable: dict[str, set[str]] = {}
        self._names = [self._name(source) for source in sources]
        # The problem and the label of each request that has no finished trial in any source.
        self.missing: list[tuple[str, str]] = []
        self._unfinished_grids: set[tuple[int, str, str]] = set()
        for index, source in enumerate(sources):
            points = Counter(entrant for entrant, _ in {(r.entrant, r.method) for r in source.requests})
            for request in source.requests:
                if not request.key and self._cell(request) not in self._ended:
                    self.missing.append((self._spellings[request.canonical_problem], request.label))
                    if points[request.entrant] > 1:
                        self._unfinished_grids.add((index, *self.missing[-1]))
        del self._shown, self._ended, self._problems

    @property
    def budget_unit(self) -> str | None:
        """The unit of `max_cost` if all trials share one, and otherwise None."""
        return next(iter(self._budget_units)) if len(self._budget_units) == 1 else None

    @property
    def untraceable(self) -> list[str]:
        """The inputs that several commands used, and that may have changed between them undetected."""
        return [what for what, commands in self._untraceable.items() if len(commands) > 1]

    def _cell(self, request: Request) -> int:
        return hash((self._spellings[request.canonical_problem], request.label, request.method, request.seed))

    def records(self) -> Iterator[Record]:
        for index, (source, names) in enumerate(zip(self.sources, self._names, strict=True)):
            for record, version in zip(source.records(self._spellings), names.versions, strict=False):
                if version:
                    result, problem = record.result, record.result.problem
                    shown = dataclasses.replace(result, problem=names.problems.get(problem, problem))
                    is_unfinished = (index, problem, record.label) in self._unfinished_grids
                    yield record._replace(result=shown, label=version.label, grid_is_unfinished=is_unfinished)

    def _name(self, source: Source) -> _Names:
        problems = self._name_problems(source) if len(self.sources) > 1 else {}
        own: dict[tuple[Any, ...], list[_MethodVersion]] = {}
        placed: list[tuple[_MethodVersion, tuple[Any, ...]]] = []
        digests: dict[str, str] = {}
        for result, label, _, settings, _, stamp, version, _ in source.records(self._spellings):
            for key, digest in contents(stamp.inputs).items():
                if key.startswith("file:") and digests.setdefault(key, digest) != digest:
                    self.changed_files[Path(key.removeprefix("file:")).name] = None
            for what in untraceable(stamp.inputs):
                self._untraceable.setdefault(what, set()).add(stamp.command)
            cell = problems.get(result.problem, result.problem), result.method, result.seed
            self._ended.add(hash((result.problem, label, result.method, result.seed)))
            self.measures |= dict.fromkeys((settings.measure, *result.measures))
            self._budget_units.add(settings.cost)
            outcomes = {cell: hash((result.status, result.iterations, result.calls))} if len(self.sources) > 1 else {}
            found = _MethodVersion(version, contents(stamp.method_inputs), outcomes)
            placed.append((_join(own.setdefault((label, settings.placement, settings.limits), []), found), cell))
        shared = {}
        for row, versions in own.items():
            known = self._methods.setdefault(row, [])
            # The newest version in a store is the one that keeps the plain name.
            for age, found in enumerate(reversed(versions)):
                shared[id(found)] = joined = _join(known, found)
                joined.label = joined.label or self._label(row[0], source, len(known) == 1, age)
        return _Names(problems, [self._first_time(shared[id(found)], cell) for found, cell in placed])

    def _first_time(self, version: _MethodVersion, cell: tuple[Any, ...]) -> _MethodVersion | None:
        if (identity := hash((id(version), cell))) in self._shown:
            return None
        self._shown.add(identity)
        return version

    def _label(self, label: str, source: Source, is_first: bool, age: int) -> str:
        if is_first:
            return label
        marks = [self._short_path(source)] if len(self.sources) > 1 else []
        if age:
            marks.append("earlier" if age == 1 else f"earlier {age}")
        return f"{label} ({', '.join(marks)})"

    def _name_problems(self, source: Source) -> dict[str, str]:
        """Return each problem's display name. One store holds only one current version of a problem."""
        own: dict[str, dict[Any, Fingerprint]] = {}
        for record in source.records(self._spellings):
            if record.stamp.identity.numbers:
                place = record.settings.placement, record.settings.measure, record.result.seed
                own.setdefault(record.result.problem, {}).setdefault(place, record.stamp.identity)
        names = {}
        for problem, identities in own.items():
            versions = self._problems.setdefault(problem, {})
            new_name = f"{problem} ({self._short_path(source)})" if versions else problem
            names[problem] = next((name for name, known in versions.items() if _is_same(known, identities)), new_name)
            if len(versions.keys() | {names[problem]}) > 1:
                self.changed_problems[problem] = None
            versions[names[problem]] = identities | versions.get(names[problem], {})
        return names

    def _short_path(self, source: Source) -> str:
        """Return the shortest suffix of the source's path that no other source shares."""
        parts, others = source._whole_path.parts, {s._whole_path.parts for s in self.sources}
        count = next(n for n in range(1, len(parts) + 1) if sum(o[-n:] == parts[-n:] for o in others) == 1)
        return Path(*parts[-count:]).as_posix()


def _join(versions: list[_MethodVersion], found: _MethodVersion) -> _MethodVersion:
    for version in versions:
        if version.admits(found):
            version.absorb(found)
            return version
    versions.append(found)
    return found


def _is_same(one: dict[Any, Fingerprint], other: dict[Any, Fingerprint]) -> bool:
    if next(iter(one.values())).code_difference(next(iter(other.values()))):
        return False
    return not any(one[place].difference(other[place]) for place in one.keys() & other.keys())
