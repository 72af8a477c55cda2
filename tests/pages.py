"""Runs the code of a page of the docs in the working folder, and compares what it prints with what the page shows.

A Python block whose first line is `# name.py` is saved as that file. A `text` block straight after another block shows
some of its output. There, … stands for any text, and a number may be off by a tenth, as it is on other processors.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from conftest import ROOT, cli

import noxfile
from hsbench.cli._main import hsbench as commands

# These take minutes or the network. Other tests run them on smaller cases; here their flags are parsed.
RUN_ELSEWHERE = [
    "data fetch covtype",
    "data fetch a1a a9a",
    "reproduce",
    "baseline update",
    "baseline check",
    "compare examples/heavy_ball.py",
    "compare examples/heavy_ball.py --against full",
    "baseline update -m adgd",
]
BLOCKS = re.compile(r"```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
_NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


def _parse(arguments):
    command = commands
    while hasattr(command, "commands"):
        command, arguments = command.commands[arguments[0]], arguments[1:]
    return command.make_context("hsbench", arguments)


def _python(*arguments, code=0):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def _shell(line):
    (program, *arguments), code = shlex.split(line, comments=True), int("exits with 1" in line)
    if program == "hsbench" and " ".join(arguments) not in RUN_ELSEWHERE:
        return cli(*arguments, code=code).stdout
    if program == "pytest":
        return _python("-m", "pytest", *arguments, code=code)
    if program == "hsbench":
        assert _parse(arguments)
    elif program.endswith("nox"):
        assert callable(getattr(noxfile, arguments[1]))
    else:
        assert line.startswith(("asv run", "pip install ")) or line in (ROOT / ".ci" / "run").read_text()
    return ""


def output_of(language, code):
    """Run a block. Of several commands, return what the last one printed."""
    if language == "sh":
        return [_shell(line) for line in code.splitlines()][-1]
    if file := re.match(r"# (\w+\.py)(, continued)?\n", code):
        with Path(file[1]).open("a" if file[2] else "w", encoding="utf-8") as saved:
            saved.write(code)
        return ""
    return _python("-c", code)


def _is_alike(shown, printed):
    parts = [re.escape(part) for part in re.split(f"…|{_NUMBER.pattern}", shown)]
    gaps = [".*" if gap == "…" else f"({_NUMBER.pattern})" for gap in re.findall(f"…|{_NUMBER.pattern}", shown)]
    found = re.fullmatch("".join(part + gap for part, gap in zip(parts, [*gaps, ""], strict=True)), printed)
    pairs = zip(_NUMBER.findall(shown), found.groups(), strict=True) if found else ()
    numbers = [[float(text.replace(",", "")) for text in pair] for pair in pairs]
    return bool(found) and all(abs(ours - theirs) <= 0.1 * ours for ours, theirs in numbers)


def lines_not_printed(shown, printed):
    """Return the lines of `shown` that are not among those of `printed`, in this order."""

    def tidy(text):
        return [re.sub("-{3,}", "---", " ".join(line.split())) for line in text.splitlines() if line.strip(" …")]

    remaining = iter(tidy(printed))
    return [line for line in tidy(shown) if not any(_is_alike(line, own) for own in remaining)]
