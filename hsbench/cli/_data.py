"""The commands that list and download the named data sets."""

import click

from hsbench.cli import _options
from hsbench.cli._output import print_json
from hsbench.cli._progress import progress
from hsbench.core._errors import InputError, notify, unknown
from hsbench.data._named import NAMED, set_name


@click.group()
def data() -> None:
    """List and download the named data sets. They are kept in $HSBENCH_DATA, or else in the cache folder."""


@data.command("list")
@_options.as_json
def list_sets(as_json: bool) -> int:
    """List the named data sets, and show which are downloaded."""
    from hsbench.data._files import copy_of, data_folder
    from hsbench.report.tables._table import Table

    paths = {name: copy_of(name, data_folder()) for name in NAMED}
    if as_json:
        print_json([{"name": n, "about": NAMED[n].about, "path": path and str(path)} for n, path in paths.items()])
        return 0
    rows = [[name, NAMED[name].about, "yes" if path else "no"] for name, path in paths.items()]
    print(Table(["name", "rows × features", "here"], rows))
    print(f"\nThe folder is {data_folder()}. Get a set with `hsbench data fetch NAME`, and use it as data=NAME.")
    return 0


@data.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
def fetch(names: tuple[str, ...]) -> int:
    """Download data sets, and verify their checksums."""
    from hsbench.data import _download

    for name in (name for name in names if not set_name(name)):
        raise unknown("data set", name, NAMED)
    failures = 0
    for name in filter(None, map(set_name, names)):
        try:
            with progress(f"{name}, bytes") as tell:
                print(_download.fetch(name, tell))
        except InputError as error:
            # The other sets may still download.
            notify(str(error))
            failures += 1
    return 2 if failures else 0
