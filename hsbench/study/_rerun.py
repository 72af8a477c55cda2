"""Writes what another machine needs to run a study again: a study file, and copies of the user's source files."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hsbench.core._errors import some
from hsbench.core._spec import can_spell, plain
from hsbench.study._arguments import FORMAT, KEYS
from hsbench.study._plan import Trial
from hsbench.study._store import Record
from hsbench.usercode._files import loaded_files
from hsbench.usercode._inputs import content_digest, contents

FOLDER = "rerun"
_COMMANDS = """This folder repeats the last command that ran trials into the folder above it. From that folder, run

    hsbench compare rerun/study.toml --out again
    hsbench diff . again

A path in a spec or in the code is read from the working folder, and the libraries that the code imports must be
installed. The report names their versions.
"""


def write_rerun(out: Path, given: Mapping[str, Any], trials: Sequence[Trial], records: Iterable[Record]) -> None:
    """`given` has the resolved arguments of the command, and `records` the trials that answered it."""
    folder, scripts = out / FOLDER, list(dict.fromkeys(os.path.realpath(path) for path in given["load"]))
    folder.mkdir(exist_ok=True)
    # Only a user's code reads files unannounced, so a study without any is spared a pass over its trials.
    inputs = (contents(record.stamp.inputs) for record in (records if scripts else ()))
    read = {key.removeprefix("file:"): digest for own in inputs for key, digest in own.items()}
    sources = {path: loaded_files[path].source for path in scripts}
    obstacles = _without_a_file(trials, scripts)
    for path in sorted(path for path in read.keys() - sources.keys() if path.endswith(".py")):
        sources[path] = Path(path).read_bytes() if Path(path).is_file() else b""
        if content_digest(sources[path]) != read[path]:
            obstacles.append(f"{Path(path).name} changed while the study ran.")
    if obstacles:
        # An earlier command's file would pass for this one's.
        (folder / "study.toml").unlink(missing_ok=True)
        lines = ["The last command that ran trials into the folder above cannot be run again from files.", *obstacles]
        _write(folder / "README.txt", "\n\n".join(lines) + "\n")
        return
    copies = _copy(sources, folder)
    keys = {key: given[key] for key in KEYS if key != "suite" and given.get(key) is not None}
    keys = {"format": FORMAT, "load": [copies[path] for path in scripts]} | keys
    _write(folder / "study.toml", "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items()))
    others = "".join(f"\n    {Path(path).name}  {read[path]}" for path in sorted(read.keys() - sources.keys()))
    listed = f"\nThe code also read these files, which are not copied. Each has the start of its SHA-256.\n{others}\n"
    _write(folder / "README.txt", _COMMANDS + (listed if others else ""))


def _without_a_file(trials: Sequence[Trial], scripts: Sequence[str]) -> list[str]:
    """Return why the study cannot be written as a file, if it cannot."""
    choices = {id(choice): choice for trial in trials for choice in (trial.problem, trial.method)}
    every = [*choices.values(), *trials[0].settings.measures().values()]
    in_files = {entry[:2] for path in scripts for entry in loaded_files[path].entries}
    entries = [entry for choice in every for entry in (choice.entry, *choice.checks, *choice.parts)]
    loose = dict.fromkeys(entry.name for entry in entries if not entry.built_in and entry[:2] not in in_files)
    objects = dict.fromkeys(c.entry.name for c in every if not all(map(can_spell, c.changed_options.values())))
    obstacles = []
    if loose:
        obstacles.append(
            f"No file of the study registers {some(list(loose))}. What a notebook or a script defines cannot be "
            "copied, so register it in a Python file, and give that file to `compare`."
        )
    if objects:
        obstacles.append(f"An option of {some(list(objects))} is an object, which a study file cannot hold.")
    return obstacles


def _copy(sources: Mapping[str, bytes], folder: Path) -> dict[str, str]:
    """Copy the files in their relative places, so that their imports still work. Return where each one went."""
    root = os.path.commonpath([Path(path).parent for path in sources]) if sources else ""
    copies = {path: f"sources/{Path(path).relative_to(root).as_posix()}" for path in sources}
    for path, copy in copies.items():
        (folder / copy).parent.mkdir(parents=True, exist_ok=True)
        if os.path.realpath(folder / copy) != path:
            (folder / copy).write_bytes(sources[path])
    return copies


def _toml(value: Any) -> str:
    value = plain(value)
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON's texts, whole numbers and truth values are also TOML's, but its infinity is not.
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace")
