"""`hsbench baseline check` and `update`: holds the trials of a study file against the baseline beside it."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hsbench.core._errors import InputError, unknown
from hsbench.core._result import Result
from hsbench.core._spec import parse
from hsbench.study._arguments import planned_trials, read_study_file, resolved
from hsbench.study._execute import Progress
from hsbench.study._recorded import Recorded
from hsbench.tracking._baseline import Key, read_baseline, without_folders, write_baseline
from hsbench.tracking._comparison import Change, changes, faults, is_same_platform, needs_recording
from hsbench.tracking._counts import require_repeatable_budget, rounding_bands
from hsbench.tracking._recording import run_trials
from hsbench.tracking._summary import ComparedTrial, Summary, metrics
from hsbench.trial._settings import Settings


class StudyBaseline:
    """The trials of one study, and the file that they are compared with."""

    def __init__(
        self, study: Path | None, path: Path, methods: Sequence[str], jobs: int | None, progress: Progress | None
    ) -> None:
        """Plan the trials.

        Args:
            study: the study file. None stands for the built-in suite `regression`.
            path: the baseline file.
            methods: names or specs that restrict the study to some of its methods.
            jobs: how many trials run at once.
            progress: called as trials end.
        """
        if study and study.suffix.lower() != ".toml":
            raise InputError(f"{study} is not a study file; give a .toml file that names it under `load`")
        self.path, self._methods, self._entries = path, methods, read_baseline(path)
        given: dict[str, Any] = resolved([study] if study else [], _defaults(study), [])
        # Every point of a grid is tracked, so nothing needs tuning.
        trials = [trial for trial in planned_trials(given) if trial.role == "ranking"]
        require_repeatable_budget(trials[0].settings)
        keys = [Key("", without_folders(t.problem.spec), without_folders(t.method.spec), t.seed) for t in trials]
        for key, other in zip(sorted(keys), sorted(keys)[1:], strict=False):
            if key == other:
                raise InputError(f"{key} is in the study twice; a baseline tells data files apart by their names alone")
        specs = {key.method for key in keys}
        for method in methods:
            if not any(method in (spec, parse(spec)[0]) for spec in specs):
                raise unknown("method of this study", method, specs)
        self._trials = {key: trial for key, trial in zip(keys, trials, strict=True) if self._is_chosen(key)}
        self._run = functools.partial(
            run_trials, progress=progress, files=given["load"], jobs=jobs, timeout=given.get("timeout")
        )

    def _is_chosen(self, key: Key) -> bool:
        return not self._methods or key.method in self._methods or parse(key.method)[0] in self._methods

    def check(self) -> Summary:
        """Run the trials and compare them with the baseline."""
        if not self._entries:
            raise InputError(f"there is no baseline {self.path} yet; record it with `hsbench baseline update`")
        return self._run_and_compare(is_update=False)

    def update(self) -> Summary:
        """Run the trials and record them, unless one has a fault. Return how they differ from the old baseline."""
        summary = self._run_and_compare(is_update=True)
        if summary.faults:
            return summary
        entries = {
            key: entry for key, entry in self._entries.items() if key in self._trials or not self._is_chosen(key)
        }
        outdated = {
            key: (record.result, record.settings)
            for key, record in self._records.items()
            if needs_recording(entries.get(key), record)
        }
        for key, band in rounding_bands(outdated, self._rerun).items():
            entries[key] = Recorded(self._records[key], band)
        write_baseline(self.path, entries)
        return summary

    def _rerun(self, requests: Sequence[tuple[Key, Settings]]) -> list[Result]:
        records = self._run([self._trials[key]._replace(settings=settings) for key, settings in requests])
        return [record.result for record in records]

    def _run_and_compare(self, is_update: bool) -> Summary:
        self._records = dict(zip(self._trials, self._run(list(self._trials.values())), strict=True))
        compared, by_method = [], dict[str, list[Result]]()
        for key, record in self._records.items():
            entry = self._entries.get(key)
            exact = entry is None or is_same_platform(entry, record)
            compared.append(
                ComparedTrial(str(key), metrics(record.result, record.settings), changes(entry, record), exact)
            )
            by_method.setdefault(key.method, []).append(record.result)
        for key in self._entries:
            if key not in self._trials and self._is_chosen(key):
                compared.append(ComparedTrial(str(key), {}, [Change("baseline entry", "recorded", "not run")], True))
        return Summary(compared, [fault for results in by_method.values() for fault in faults(results)], is_update)


def _defaults(study: Path | None) -> dict[str, Any]:
    if not study:
        return {"suite": "regression"}
    # One seed is enough to see a change in the code, and asv takes one too.
    return {} if read_study_file(study, is_alone=True).keys() & {"seeds", "suite"} else {"seeds": 1}
