"""The command `hsbench list`, which describes the registered names."""

import textwrap
from typing import Any

import click

from hsbench.cli import _options
from hsbench.cli._output import print_json
from hsbench.cli._single import loaded
from hsbench.core._errors import unknown
from hsbench.core._registry import KINDS, Entry, caveat, entries
from hsbench.core._spec import write

_DOCUMENTED = ("Needs", "Guarantee", "Source", "Standing")
_WIDTH, _NAMES = 80, 22


def _facts(entry: Entry) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": entry.name, "summary": entry.doc.partition("\n")[0]}
    if entry.kind != "check":
        plain = (bool, int, float, str, type(None))
        facts["options"] = {k: v if isinstance(v, plain) else repr(v) for k, v in entry.options.defaults.items()}
    if entry.kind == "method":
        facts |= {name.lower(): entry.field(name) for name in _DOCUMENTED}
        facts["claims"] = entry.claimed({})
    return facts


def _heading(entry: Entry) -> str:
    if entry.kind != "method":
        return f"{entry.kind}s"
    family = entry.module.split(".")[2].replace("_", "-") if entry.built_in else "yours"
    return f"methods: {family}"


def _briefly(listed: list[Entry]) -> None:
    for heading in dict.fromkeys(map(_heading, listed)):
        print(heading)
        for entry in sorted((entry for entry in listed if _heading(entry) == heading), key=lambda entry: entry.name):
            name = f"  {entry.name:<{_NAMES - 3}} "
            summary = textwrap.shorten(entry.doc.partition("\n")[0], max(_WIDTH - len(name), 20), placeholder=" …")
            print((name + summary).rstrip())
        print()
    print("`hsbench list NAME` shows one in full, with its options and its source.")


def _in_full(entry: Entry) -> None:
    print(f"{entry.kind} {entry.name}")
    lines = [line for line in [*entry.doc.splitlines(), caveat(entry.name) if entry.kind == "method" else ""] if line]
    if entry.kind == "method":
        lines.append(f"Claims: {', '.join(entry.claimed({})) or 'no check'}.")
    for key, kind in entry.options.described().items() if entry.kind != "check" else ():
        default = entry.options.defaults.get(key)
        if default is not None:
            lines.append(f"{write('', {key: default})[1:]}  ({kind})")
        else:
            lines.append(f"{key}, {'unset by default' if key in entry.options.defaults else 'required'}  ({kind})")
    for line in lines:
        print(textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False))


@click.command("list")
@click.argument("name", required=False)
@_options.load
@_options.as_json
def list_names(name: str | None, files: tuple[str, ...], as_json: bool) -> int:
    """List the registered problems, methods, checks and measures. NAME selects one of these kinds, or one entry."""
    with loaded(files):
        kinds = {f"{kind}s": entries(kind) for kind in KINDS}
    is_brief = name is None or name in kinds
    chosen = {kind: [e for e in listed if name in (None, kind, e.name)] for kind, listed in kinds.items()}
    listed = [entry for own in chosen.values() for entry in own]
    if not listed:
        raise unknown("name", str(name), [*kinds, *(entry.name for own in kinds.values() for entry in own)])
    if as_json:
        print_json({kind: sorted(map(_facts, own), key=lambda facts: facts["name"]) for kind, own in chosen.items()})
    elif is_brief:
        _briefly(listed)
    else:
        for entry in listed:
            _in_full(entry)
    return 0
