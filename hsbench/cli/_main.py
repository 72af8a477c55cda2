"""The entry point, and its exit codes."""

import io
import os
import signal
import subprocess
import sys
from collections.abc import Sequence

import click

from hsbench.cli import _data, _diff, _listing, _plot, _probes, _single, _studies, _tracking, _worst_case
from hsbench.cli._output import note, with_flags
from hsbench.core._errors import InputError, wording


@click.group(
    commands=[
        _listing.list_names,
        _single.run,
        _probes.audit,
        _probes.fit,
        _probes.conform,
        _probes.refute,
        _worst_case.worst_case,
        _studies.compare,
        _studies.report,
        _plot.plot,
        _studies.cite,
        _diff.diff,
        _studies.reproduce,
        _tracking.init,
        _tracking.baseline,
        _tracking.gate,
        _data.data,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="hsbench")
def hsbench() -> None:
    """Benchmarks for first-order convex optimization under (H0,H1)-smoothness.

    Exit 0: all trials ran. Exit 1: an error, a time-out, a violated check, a failed audit or a regression.
    Exit 2: bad usage or bad input.
    """


def _fix_order_of_sets() -> None:
    """Restart with the workers' hash seed, so that a user's code iterates over sets in the same order everywhere."""
    has_code = any(word.lower().endswith((".py", ".toml")) for word in sys.argv[1:])
    if has_code and "PYTHONHASHSEED" not in os.environ:
        environment = os.environ | {"PYTHONHASHSEED": "0"}
        if os.name == "posix":
            os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
        # Windows cannot replace a process. The child gets Ctrl-C too, and is the one to answer it.
        signal.signal(signal.SIGINT, lambda *_: None)
        sys.exit(subprocess.call([sys.executable, *sys.orig_argv[1:]], env=environment))


def program() -> int:
    """What the command `hsbench` runs."""
    _fix_order_of_sets()
    # Commands only save figures. matplotlib would pick a back end with windows, which needs a display.
    os.environ.setdefault("MPLBACKEND", "agg")
    return main()


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # The paper's symbols must not crash a console that cannot show them.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    earlier = wording.set(with_flags)
    try:
        return hsbench.main(arguments, "hsbench", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        note(error.format_message())
    except click.ClickException as error:
        command = error.ctx.command_path if isinstance(error, click.UsageError) and error.ctx else "hsbench"
        note(f"hsbench: {' '.join(error.format_message().split())} See `{command} --help`.")
    except InputError as error:
        note(f"hsbench: {error}")
    except MemoryError:
        note("hsbench: out of memory; use a smaller problem")
    except click.Abort:
        note("hsbench: interrupted. Finished trials of a study are kept, and the same command resumes it.")
        return 130
    finally:
        wording.reset(earlier)
    return 2
