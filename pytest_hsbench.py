"""The pytest plug-in of hsbench, which provides the fixture `convergence`.

pytest imports this module on every run in an environment that has hsbench. It stands outside the package, and imports
the package only when a test asks for the fixture, so that other runs do not pay for importing NumPy.
"""

from collections.abc import Callable, Generator
from typing import Any

import pytest

# The fixture of a test, and whether all phases of that test have passed so far.
_FIXTURE = pytest.StashKey[Any]()
_PASSED = pytest.StashKey[bool]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hsbench", "convergence tracking")
    group.addoption("--hsbench-update", action="store_true", help="Record the baselines of the tests that run.")
    group.addoption("--hsbench-markdown", metavar="FILE", help="Write a summary for a pull request.")
    group.addoption("--hsbench-json", metavar="FILE", help="Write the counts as github-action-benchmark reads them.")


def pytest_configure(config: pytest.Config) -> None:
    # Under pytest-xdist, the controller alone writes files, so that no two processes write the same one.
    if not hasattr(config, "workerinput"):
        config.pluginmanager.register(_Collector(config))


@pytest.fixture
def convergence(request: pytest.FixtureRequest) -> Callable[..., Any]:
    """Run a trial, and fail the test if it is worse than its baseline. `--hsbench-update` records the baseline.

    Call it as `convergence(problem, method, rtol=0, **settings)`, with the arguments of `hsbench.run`. It returns the
    `Result`. `rtol` is the fraction by which a count may rise.
    """
    from hsbench.tracking._pytest import Convergence

    request.node.stash[_FIXTURE] = Convergence(request)
    return request.node.stash[_FIXTURE]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if _FIXTURE in item.stash:
        item.stash[_PASSED] = item.stash.get(_PASSED, True) and report.passed
        if report.when == "teardown":
            # pytest-xdist sends a report's attributes to the controller.
            vars(report)["hsbench"] = item.stash[_FIXTURE].findings(item.stash[_PASSED])
            del item.stash[_FIXTURE], item.stash[_PASSED]
    return report


class _Collector:
    """Gathers what the fixture found in each test, and writes the baselines and the summaries at the end."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._findings: dict[str, Any] = {}
        self._lines: list[str] = []

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if "hsbench" in vars(report):
            self._findings[report.nodeid] = vars(report)["hsbench"]

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._findings or self._config.option.hsbench_markdown or self._config.option.hsbench_json:
            from hsbench.tracking._pytest import finish_session

            self._lines = finish_session(session, [self._findings[test] for test in sorted(self._findings)])

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._lines:
            terminalreporter.section("hsbench")
            terminalreporter.write_line("\n".join(self._lines))
