import gc
import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.tracked import device as simulated
from hsbench.core import _registry
from hsbench.core._errors import remark
from hsbench.usercode import _files
from hsbench.usercode._libraries import apply_library_settings

ROOT = Path(__file__).parent.parent
DATA = os.environ.get("HSBENCH_DATA") and Path(os.environ["HSBENCH_DATA"]).resolve()

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
if os.environ.get("HSBENCH_SIMULATED_DEVICE"):
    simulated.install()


def pytest_collection_finish():
    # The imported libraries and the thousands of tests stay to the end, so no garbage collection need visit them.
    gc.freeze()


def lacking(reason):
    """Skip, or fail where HSBENCH_STRICT says that everything is installed."""
    (pytest.fail if os.environ.get("HSBENCH_STRICT") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or writes the user's cache, or sees the data folder unless it asks for it."""
    # The workers of xdist share one cache, so that each data set is parsed once.
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HSBENCH_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        patch.setenv("HSBENCH_DATA", str(tmp_path_factory.mktemp("no-data")))
        yield


@pytest.fixture(autouse=True)
def own_folder_and_registry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    _files.loaded_files.clear()
    remark.made.clear()
    _files.file_helpers.clear()
    monkeypatch.setattr(_registry, "_entries", {kind: dict(table) for kind, table in _registry._entries.items()})
    yield
    apply_library_settings({})
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def data(monkeypatch):
    """`data(name)` is the path of a real data file, and makes the data folder visible."""

    def find(name="covtype.libsvm.binary.scale.bz2"):
        if not DATA or not (DATA / name).is_file():
            lacking(f"{name} is not in $HSBENCH_DATA")
        monkeypatch.setenv("HSBENCH_DATA", str(DATA))
        return DATA / name

    return find


@pytest.fixture
def torch():
    try:
        import torch
    except ImportError:
        lacking("torch is not installed")
    return torch


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def device(request, torch):
    """Each device of torch that is to be tested. tests/device runs the tests marked cuda on a simulated one."""
    return request.getfixturevalue("gpu") if request.param == "cuda" else "cpu"


@pytest.fixture
def gpu(torch):
    if os.environ.get("HSBENCH_SIMULATED_DEVICE"):
        return simulated.NAME
    if not torch.cuda.is_available():
        pytest.skip("there is no CUDA device")
    return "cuda"


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def git(*arguments, folder="."):
    author = ["-c", "user.name=t", "-c", "user.email=t@example.org"]
    return subprocess.check_output(["git", *author, *arguments], cwd=folder, text=True).strip()


def commit_all(folder="."):
    """Commit everything in a folder, which becomes a git repository if it is none, and return the commit's hash."""
    for step in ("init -q", "add .", "commit -qm one"):
        git(*step.split(), folder=folder)
    return git("rev-parse", "HEAD", folder=folder)


def command(*arguments):
    return [sys.executable, "-m", "hsbench", *map(str, arguments)]


def cli(*arguments, code=0, **more):
    """Run the real command, and require its exit code."""
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=400, **more)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def cli_json(*arguments, **more):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(cli(*arguments, "--json", **more).stdout, parse_constant=refuse)


def needs(*programs):
    for program in programs:
        if not shutil.which(program):
            lacking(f"{program} is not on the PATH")
