"""Writes what another machine needs to run a study again: a study file, and copies of the user's source files."""

import ast
import json
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hsbench.core._errors import remark, some
from hsbench.core._queries import cost_name
from hsbench.core._spec import can_spell, plain
from hsbench.study._arguments import FORMAT, KEYS
from hsbench.study._plan import Trial
from hsbench.study._store import Record
from hsbench.trial._settings import DEFAULT_COST
from hsbench.usercode._files import file_helpers, loaded_files
from hsbench.usercode._inputs import content_digest, contents, untraceable
from hsbench.usercode._modules import users_modules

FOLDER = "rerun"


def write_rerun(
    out: Path, given: Mapping[str, Any], trials: Sequence[Trial], records: Iterable[Record], against: Path | None
) -> None:
    """`given` has the resolved arguments of the command, and `records` the trials that answered it."""
    folder, scripts = out / FOLDER, list(dict.fromkeys(os.path.realpath(path) for path in given["load"]))
    folder.mkdir(exist_ok=True)
    # The trials' inputs are about the user's code, so a study without any need not read its trials.
    inputs = {key: digest for record in (records if scripts else ()) for key, digest in record.stamp.inputs.items()}
    read = {key.removeprefix("file:"): digest for key, digest in contents(inputs).items()}
    sources = {path: loaded_files[path].source for path in scripts}
    obstacles = _reasons_against_a_file(trials, scripts)
    for path in sorted(path for path in read.keys() - sources.keys() if path.endswith(".py")):
        sources[path] = Path(path).read_bytes() if Path(path).is_file() else b""
        if content_digest(sources[path]) != read[path]:
            obstacles.append(f"{Path(path).name} changed while the study ran.")
    if obstacles:
        # An earlier command's file would pass for this one's.
        (folder / "study.toml").unlink(missing_ok=True)
        first = "The last command that ran trials into the folder above cannot be run again from files."
        _write(folder / "README.txt", "\n\n".join([first, *obstacles]) + "\n")
        remark(f"this study cannot be rerun from its folder alone; {folder / 'README.txt'} says why")
        return
    imported_earlier = _add_imported_modules(sources) - file_helpers if sources else set()
    import_folders = _import_folders(sources, scripts)
    root = os.path.commonpath([*(Path(path).parent for path in sources), *import_folders]) if sources else ""
    for path, source in sources.items():
        copy = folder / _place(path, root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if os.path.realpath(copy) != path:
            copy.write_bytes(source)
    keys = {key: given[key] for key in KEYS if key != "suite" and given.get(key) is not None}
    keys = {"format": FORMAT, "load": [_place(path, root) for path in scripts]} | keys
    lines = "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
    _write(folder / "study.toml", f"# The next command that runs into the folder above replaces this file.\n{lines}")
    if against:
        with suppress(shutil.SameFileError):
            shutil.copyfile(against, folder / "against.jsonl")
    commands = _commands(given, [f"{FOLDER}/{_place(path, root)}" for path in import_folders], against is not None)
    data = {path: read[path] for path in sorted(read.keys() - sources.keys())}
    paragraphs = [commands, *_cautions(data, root, sorted(imported_earlier), untraceable(inputs))]
    _write(folder / "README.txt", "\n\n".join(paragraphs) + "\n")


def _commands(given: Mapping[str, Any], import_folders: Sequence[str], has_board: bool) -> str:
    setting = f"PYTHONPATH={shlex.quote(os.pathsep.join(import_folders))} " if import_folders else ""
    if import_folders and os.name == "nt":
        setting = f'set "PYTHONPATH={os.pathsep.join(import_folders)}" && '
    commands = [f"{setting}hsbench compare {FOLDER}/study.toml --out again", "hsbench diff . again"]
    # A study file has one cost, which must be the unit of the budget, and no recorded rivals.
    if has_board or given["ranked_by"] != cost_name(given.get("cost") or DEFAULT_COST):
        board = f" {FOLDER}/against.jsonl" if has_board else ""
        commands.append(f"hsbench report again{board} --cost {given['ranked_by']} --out again")
    text = "This folder repeats the last command that ran trials into the folder above it. From that folder, run\n"
    text += "".join(f"\n    {command}" for command in commands)
    return text + ("\n\nOnly the last of these ranks as the original did." if len(commands) > 2 else "")


def _cautions(data: Mapping[str, str], root: str, modules: Sequence[str], untraced: Sequence[str]) -> Iterator[str]:
    yield (
        "The libraries that the code imports must be installed; the report names their versions. A data file that a "
        "spec in study.toml names is not copied, and must be at that path."
    )
    if data:
        listed = "".join(f"\n    {os.path.relpath(path)}  {digest}" for path, digest in data.items())
        yield (
            "The code also read these files, which are not copied. Each has its path from the original working folder "
            f"and the start of its SHA-256. From there, {FOLDER}/sources was {os.path.relpath(root)}{os.sep}.\n{listed}"
        )
    if modules:
        yield f"The caller had already imported {', '.join(modules)}. What it changed in them is not in the copies."
    if untraced:
        yield f"The code used {' and '.join(untraced)}, which a rerun may find different."


def _add_imported_modules(sources: dict[str, bytes]) -> set[str]:
    """Add the user's packages that these sources import, and return the names of their modules.

    A trial does not read a module that the caller has already imported, so its inputs do not name that one.
    """
    modules, found, unread = users_modules(), set[str](), list(sources.values())
    while unread:
        packages = _imported_packages(unread.pop())
        for name in [name for name in modules.keys() - found if name.partition(".")[0] in packages]:
            found.add(name)
            path = os.path.realpath(getattr(modules[name], "__file__", None) or os.curdir)
            if path.endswith(".py") and path not in sources and Path(path).is_file():
                unread.append(sources.setdefault(path, Path(path).read_bytes()))
    return found


def _imported_packages(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}


def _import_folders(sources: Iterable[str], scripts: Sequence[str]) -> list[str]:
    """Return the folders that helpers were imported from, apart from those of the scripts, which loading adds."""
    on_path, found = {os.path.realpath(entry) for entry in sys.path}, set()
    for path in set(sources) - set(scripts):
        found.add(next((str(parent) for parent in Path(path).parents if str(parent) in on_path), None))
    return sorted(folder for folder in found - {str(Path(path).parent) for path in scripts} if folder)


def _place(path: str, root: str) -> str:
    """Copies keep their relative places, so that their imports still work."""
    return Path("sources", Path(path).relative_to(root)).as_posix()


def _reasons_against_a_file(trials: Sequence[Trial], scripts: Sequence[str]) -> list[str]:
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
            f"No file that was given to the study registers {some(list(loose))}. Register it in a Python file, and "
            'give that to `compare`, as in files=["mine.py"]. What a notebook or a script defines cannot be copied.'
        )
    if objects:
        obstacles.append(f"An option of {some(list(objects))} is an object, which a study file cannot hold.")
    return obstacles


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
