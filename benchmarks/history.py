"""Adds the results in .asv/results to those on the remote's branch, and leaves all of them there for `asv publish`.

With the argument `fetch` it pushes nothing.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

BRANCH, RESULTS = "gh-pages", Path(".asv/results")
_ATTEMPTS = 5
_AUTHOR = ("-c", "user.name=hsbench", "-c", "user.email=hsbench@localhost")


def _git(*arguments: str | Path, check: bool = True) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["git", *map(str, arguments)], check=check, stdout=subprocess.PIPE, text=True)


def _merge(own: Path, stored: Path) -> None:
    """Keep each benchmark's latest successful run at a commit, so that a stale copy cannot overwrite it."""
    merged = json.loads(own.read_bytes())
    if stored.is_file() and "results" in merged:
        earlier = json.loads(stored.read_bytes())
        for name, row in earlier["results"].items():
            if name not in merged["results"] or _merit(earlier, name) > _merit(merged, name):
                merged["results"][name] = row
        if merged["results"] == earlier["results"]:
            return
    stored.parent.mkdir(parents=True, exist_ok=True)
    stored.write_text(json.dumps(merged), encoding="utf-8")


def _merit(file: dict[str, Any], benchmark: str) -> tuple[bool, float]:
    """Return a sort key: whether the run succeeded, then when it started."""
    columns = dict(zip(file["result_columns"], file["results"][benchmark], strict=False))
    return any(value is not None for value in columns["result"] or ()), columns.get("started_at") or 0


def _add_to(tree: Path, may_push: bool) -> bool:
    """Merge the results into the branch. Return False if the push was rejected, as when another job pushed first."""
    _git("worktree", "add", "--quiet", "--detach", "--no-checkout", tree)
    try:
        if _git("ls-remote", "--heads", "origin", BRANCH).stdout:
            _git("-C", tree, "fetch", "--quiet", "origin", BRANCH)
            _git("-C", tree, "checkout", "--quiet", "--force", "FETCH_HEAD")
        else:
            # A first commit of its own, so that the branch does not carry the project's files.
            root = _git(
                *_AUTHOR, "-C", tree, "commit-tree", "-m", "Begin", _git("-C", tree, "write-tree").stdout.strip()
            )
            _git("-C", tree, "checkout", "--quiet", "--force", root.stdout.strip())
        (tree / "results").mkdir(exist_ok=True)
        # Not benchmarks.json: it describes the suite of one checkout, and `nox -s site` writes it anew.
        for file in RESULTS.glob("*/*.json"):
            _merge(file, tree / "results" / file.relative_to(RESULTS))
        _git("-C", tree, "add", "--force", "results")
        if may_push and _git("-C", tree, "status", "--porcelain").stdout:
            message = f"Add the results of {_git('rev-parse', 'HEAD').stdout.strip()}"
            _git(*_AUTHOR, "-C", tree, "commit", "--quiet", "-m", message)
            if _git("-C", tree, "push", "--quiet", "origin", f"HEAD:refs/heads/{BRANCH}", check=False).returncode:
                return False
        shutil.copytree(tree / "results", RESULTS, ignore=shutil.ignore_patterns("benchmarks.json"), dirs_exist_ok=True)
        return True
    finally:
        _git("worktree", "remove", "--force", tree)


def main() -> None:
    if sys.argv[1:] not in ([], ["fetch"]):
        sys.exit("The only argument is `fetch`.")
    RESULTS.mkdir(parents=True, exist_ok=True)
    for _ in range(_ATTEMPTS):
        with tempfile.TemporaryDirectory() as scratch:
            if _add_to(Path(scratch, "tree"), may_push=not sys.argv[1:]):
                return
    sys.exit(f"The push to {BRANCH} was refused {_ATTEMPTS} times. The results are still in {RESULTS}.")


if __name__ == "__main__":
    main()
