"""`hsbench init`: writes what a repository needs to track its methods with pytest and asv. It overwrites nothing."""

import json
import os
import re
import tomllib
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from hsbench.core._errors import InputError

_ASV_CONFIG = "asv.conf.json"
_PLUGIN = ".hsbench.asv_plugin"


def init(root: Path) -> list[str]:
    """Write the files that `root` lacks, and return the lines that tell the user what happened and what comes next."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder; give the root of your repository")
    above = next((folder for folder in root.resolve().parents if (folder / ".git").exists()), None)
    if above and not (root / ".git").exists():
        raise InputError(f"{root.resolve()} is inside the repository {above}; run this at its root")
    asv_config = _existing_asv_config(root)
    # asv imports every Python file in its folder, so a new one must not be a folder that has other scripts.
    benchmarks = Path(asv_config.get("benchmark_dir", "benchmarks") if asv_config else "benchmarks/tracked").as_posix()
    project, source = _project_name(root), _own_source()
    is_first_time = not (root / benchmarks / "suite.toml").exists()

    def free(path: str) -> str:
        """A module of the user's may happen to have the name of one of ours, which then gets another."""
        other = path.replace(".py", "_hsbench.py")
        return other if (root / other).exists() or (is_first_time and (root / path).exists()) else path

    methods, test = free("tests/tracked_methods.py"), free("tests/test_convergence.py")
    names = {
        "benchmarks": benchmarks,
        "study": f"{benchmarks}/suite.toml",
        "requirements": f"{benchmarks}/requirements.txt",
        "test": test,
        "methods_from_study": Path(os.path.relpath(root / methods, root / benchmarks)).as_posix(),
        "project": project or root.resolve().name,
        "is_package": project is not None,
        "requirement": f"hsbench @ {source or 'git+https://example.org/replace-with-the-url-of/hsbench.git'}",
    }
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__name__.rpartition(".")[0]), keep_trailing_newline=True)
    files = {
        methods: "tracked_methods.py",
        test: "test_convergence.py",
        names["study"]: "suite.toml",
        names["requirements"]: "requirements.txt",
        free(f"{benchmarks}/convergence.py"): "convergence.py",
        _ASV_CONFIG: _ASV_CONFIG,
        ".github/workflows/convergence.yml": "workflow.yml",
    }
    contents = {str(path): templates.get_template(f"{name}.jinja").render(names) for path, name in files.items()}
    contents |= {f"{benchmarks}/__init__.py": "", ".asv/.gitignore": "*\n"}
    lines = [f"{'wrote' if _create(root / path, text) else 'kept '} {path}" for path, text in contents.items()]
    if asv_config and _PLUGIN not in asv_config.get("plugins", []):
        lines.append(
            f'\nAdd "{_PLUGIN}" to "plugins" in your {_ASV_CONFIG}, and have its "install_command" run '
            f'"python -m pip install -r {{conf_dir}}/{names["requirements"]}".'
        )
    for other in root.glob(f"*/{_ASV_CONFIG}"):
        lines.append(f"\n{other.relative_to(root)} was left alone. Run asv at the root to use the new benchmarks.")
    if not source or source.startswith(("file:", "git+file:")):
        where = "a path on this machine" if source else "a placeholder, since pip did not record where hsbench is from"
        lines.append(f"\n{names['requirements']} has {where}. Put a git URL there for the workflow and other machines.")
    return [
        *lines,
        f"\nNext, register your method in {methods} and list it in {names['study']}. Then run:\n",
        "  pytest --hsbench-update    # records the baseline; commit it with the rest",
        "  pytest                     # fails on a regression",
        "  asv run && asv publish     # measures HEAD, and writes the site to .asv/html",
    ]


def _create(path: Path, text: str) -> bool:
    """Write a new file. Return False if something has that name already."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):
            return False
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Mend that and run this again") from None
    return True


def _existing_asv_config(root: Path) -> dict[str, Any]:
    """Return the two keys that matter here. asv allows comments in its JSON, so they are found by their text."""
    if not (root / _ASV_CONFIG).is_file():
        return {}
    text = re.sub(r"(?m)^\s*//.*$", "", (root / _ASV_CONFIG).read_text(encoding="utf-8-sig", errors="replace"))
    folder = re.search(r'"benchmark_dir"\s*:\s*"([^"]*)"', text)
    return {"benchmark_dir": folder[1] if folder else "benchmarks", "plugins": [_PLUGIN] if _PLUGIN in text else []}


def _project_name(root: Path) -> str | None:
    """Return the name of the package that the repository builds, or None if it builds none."""
    try:
        declared = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        declared = {}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {root / 'pyproject.toml'}: {error}") from None
    if declared.keys() & {"project", "build-system"} or (root / "setup.py").is_file():
        return declared.get("project", {}).get("name", root.resolve().name)
    return None


def _own_source() -> str | None:
    """Return the URL that this hsbench was installed from, as pip recorded it."""
    for distribution in metadata.distributions(name="hsbench"):
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
        if "vcs_info" in origin:
            return f"{origin['vcs_info']['vcs']}+{origin['url']}@{origin['vcs_info']['commit_id']}"
        if "url" in origin:
            return origin["url"]
    return None
