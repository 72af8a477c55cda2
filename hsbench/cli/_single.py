"""The command `hsbench run`, which runs one trial."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

import hsbench
from hsbench.cli import _options
from hsbench.cli._output import describe, note, print_json, prints_to_stderr
from hsbench.cli._progress import heartbeat
from hsbench.usercode._files import load_files


@contextmanager
def loaded(files: Sequence[str]) -> Iterator[None]:
    with prints_to_stderr(), heartbeat():
        load_files(files)
        yield


@click.command()
@click.argument("problem")
@click.argument("method")
@_options.load
@_options.seed
@_options.limits
@_options.common
def run(problem: str, method: str, files: tuple[str, ...], as_json: bool, **flags: Any) -> int:
    """Run METHOD on PROBLEM. Each is `name` or `name:key=value,key=value`."""
    with loaded(files), warnings.catch_warnings(record=True):
        result = hsbench.run(problem, method, **_options.settings(flags))
    for warning in result.warnings:
        note(f"warning: {method} on {problem}, seed {result.seed}: {warning}")
    print_json(result.to_dict()) if as_json else print(describe(result))
    return int(result.failed)
