"""The project's jobs. `nox -l` lists them, and docs/runners.md explains them."""

import itertools
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nox

nox.options.sessions = ["tests"]
nox.options.reuse_existing_virtualenvs = True

# PyPI's torch 2.13 is built for CUDA 13, which older drivers and GPUs lack. Such a runner names another release here.
TORCH = os.environ.get("HSBENCH_TORCH", "torch==2.13.0")


def _git(session: nox.Session, *arguments: str) -> str:
    return str(session.run("git", *arguments, external=True, silent=True, log=False)).strip()


def _is_dirty(session: nox.Session) -> bool:
    return bool(_git(session, "status", "--porcelain", "--untracked-files=no"))


def _install_quickly(session: nox.Session, *requirements: str) -> None:
    # Most installed files are never imported, so Python compiles the others on first use, and must keep the result.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", *requirements)


def _run_pytest(session: nox.Session) -> None:
    # Every core has a test to run, so the idle threads of OpenMP and OpenBLAS must sleep and not spin.
    patient = {"OMP_WAIT_POLICY": "PASSIVE", "OPENBLAS_THREAD_TIMEOUT": "4"}
    session.run("pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *session.posargs, env=patient)


def _in_this_environment(session: nox.Session) -> list[str]:
    """Return asv's options for measuring the working tree, which saves building a second environment."""
    if _is_dirty(session):
        session.warn("The tree has uncommitted changes, so asv's results are shown but not stored.")
        return ["--python=same", "--dry-run"]
    return ["--python=same", "--set-commit-hash", _git(session, "rev-parse", "HEAD")]


@nox.session
def bench(session: nox.Session) -> None:
    """Rerun the paper, run the asv benchmarks, and hold the counts against the baseline. Arguments go to asv."""
    _install_quickly(session, "-e", ".[bench]")
    # Without the download the rest still runs, and covtype's claims say that they did not.
    session.run("hsbench", "data", "fetch", "covtype", success_codes=[0, 2])
    asv_run = ["asv", "run", *(session.posargs or _in_this_environment(session))]
    if session.posargs:
        session.run("hsbench", "reproduce")
        session.run(*asv_run)
        session.run("hsbench", "baseline", "check")
    else:
        # asv uses one core at a time, so the paper runs beside its counts. Only the timings need the machine alone.
        jobs = str(max((os.cpu_count() or 2) // 2, 1))
        with ThreadPoolExecutor() as background:
            paper = background.submit(session.run, "hsbench", "reproduce", "--jobs", jobs, silent=True)
            session.run(*asv_run, "--bench", r"\.(track|peakmem)_", env={"NUMBA_NUM_THREADS": "1"})
            session.run("hsbench", "baseline", "check")
        print(paper.result())
        session.run(*asv_run, "--bench", r"\.time(raw)?_")
    session.log("The paper's figures and claims are in results/paper/index.html")


@nox.session
def tests(session: nox.Session) -> None:
    """Lint, check types, test, and hold the counts against the baseline. Arguments go to pytest."""
    _install_quickly(session, TORCH, "-e", ".[test]")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    # The workers of a study write no byte code, and would each compile the modules that only they import.
    session.run("python", "-m", "compileall", "-q", "hsbench")
    session.run("hsbench", "baseline", "check")
    _run_pytest(session)


def lowest_versions() -> list[str]:
    """Each dependency that users install, at the least version that pyproject.toml allows."""
    project = nox.project.load_toml(str(Path(__file__).with_name("pyproject.toml")))["project"]
    extras = project["optional-dependencies"]
    return [text.replace(">=", "==") for text in [*project["dependencies"], *extras["dask"], *extras["pandas"]]]


@nox.session(reuse_venv=False)
def lowest(session: nox.Session) -> None:
    """Test with the lowest versions that we declare. Arguments go to pytest."""
    session.install(TORCH, *lowest_versions(), "-e", ".[test]")
    _run_pytest(session)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the site into build/docs; any warning is an error."""
    session.install("-e", ".[docs]")
    session.run("sphinx-build", "--fail-on-warning", "--fresh-env", "--quiet", "docs", "build/docs")


@nox.session
def gpu(session: nox.Session) -> None:
    """Test and benchmark on CUDA. A missing device or data set is an error."""
    data = os.environ.get("HSBENCH_DATA") or str(Path.home() / "hsbench-data")
    session.env |= {"HSBENCH_DATA": data, "HSBENCH_STRICT": "1", "HSBENCH_REQUIRE_CUDA": "1"}
    session.install(TORCH, "-e", ".[test]")
    session.run("hsbench", "run", "chain-cosh", "restarted-agd", "--backend", "torch", "--device", "cuda")
    session.run("hsbench", "data", "fetch", "covtype", "mushrooms")
    # small_train.dat is no named set, and cannot be fetched.
    session.run("pytest", "-m", "cuda", "-k", "not small_train")
    session.run("asv", "run", "--show-stderr", "--config", "asv.torch.conf.json")


@nox.session
def device(session: nox.Session) -> None:
    """Count host waits and tensor operations on the simulated device. Arguments go to asv."""
    session.install("torch==2.13.0", "-e", ".[bench]")
    session.run("asv", "run", "--show-stderr", "--bench", "^waits", *(session.posargs or _in_this_environment(session)))


@nox.session(python=False)
def history(session: nox.Session) -> None:
    """Push .asv/results to the branch gh-pages, and fetch all that is there; `-- fetch` only fetches."""
    session.run(sys.executable, "-m", "benchmarks.history", *session.posargs)


@nox.session
def compare(session: nox.Session) -> None:
    """`-- BASE [HEAD] [asv options]`: fail if a count rose between two commits, or a time rose by over 15%."""
    count = next((i for i, word in enumerate(session.posargs) if word.startswith("-")), len(session.posargs))
    names, options = session.posargs[:count], session.posargs[count:]
    if len(names) < 2 and _is_dirty(session):
        session.error("asv measures commits, and the tree has uncommitted changes; commit or stash them")
    base, head = (_git(session, "rev-parse", f"{name}^{{commit}}") for name in [*(names or ["HEAD~1"]), "HEAD"][:2])
    session.install("-e", ".[bench]")
    pairs = itertools.pairwise(part for word in options for part in re.split("(?<=^--bench)=", word))
    patterns = [value for flag, value in pairs if flag in ("-b", "--bench")]
    for commit in (base, head):
        # Times are left to the interleaved comparison below, since two separate runs differ by their noise.
        chosen = [] if patterns else ["--bench", r"\.(track|peakmem)_"]
        # A benchmark may fail at the old commit. At the new one, that fails the session.
        session.run("asv", "run", f"{commit}^!", *chosen, *options, success_codes=[0, 2] if commit == base else [0])
    session.run("asv", "compare", "--only-changed", "--factor", "1.25", base, head)
    try:
        session.run("hsbench", "gate", base, head)
    finally:
        session.run("python", "-m", "benchmarks.timings", base, head, *patterns)


@nox.session
def site(session: nox.Session) -> None:
    """Build asv's history from the results of all runners. With `-- serve`, show it on this machine only."""
    session.install("asv==0.6.6", "virtualenv")
    session.run("asv", "run", "--python=same", "--bench", "just-discover")
    session.run("asv", "publish")
    if session.posargs:
        session.run("python", "-m", "http.server", "8000", "--bind", "127.0.0.1", "--directory", ".asv/html")


@nox.session
def micro(session: nox.Session) -> None:
    """Run the micro-benchmarks, save them, and compare with the last run that was saved."""
    session.install("-e", ".[bench]")
    previous = ["--benchmark-compare"] if any(Path(".benchmarks").glob("*/*.json")) else []
    options = ["--benchmark-autosave", "--benchmark-max-time=0.3", "--benchmark-columns=min,median,iqr"]
    session.run("pytest", "benchmarks/micro", *options, "--benchmark-group-by=fullname", *previous, *session.posargs)


@nox.session
def speed(session: nox.Session) -> None:
    """Measure the ratios of docs/speed.md. It needs the covtype file."""
    if sys.platform != "linux":
        session.skip("peak memory is read from /proc")
    session.install(TORCH, "benchopt==1.10.0", "optiprofiler", "scikit-learn", "-e", ".")
    session.run("python", "-m", "benchmarks.speed", *session.posargs)


@nox.session
def leaderboard(session: nox.Session) -> None:
    """Record the leaderboards anew, and rewrite their tables in docs/leaderboard.md."""
    session.install("-e", ".")
    tables = str(
        session.run("hsbench", "baseline", "update", "--leaderboard", *session.posargs, silent=True, stderr=None)
    )
    page, marked = Path("docs/leaderboard.md"), re.compile(r"(<!-- \S+ -->).*?\1", re.DOTALL)
    new = {table[1]: table[0] for table in marked.finditer(tables)}
    page.write_text(marked.sub(lambda old: new.get(old[1], old[0]), page.read_text(encoding="utf-8")), encoding="utf-8")
