"""`hsbench.refute`, which searches for a counterexample to the inequalities that a method claims."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hsbench.api._names import MethodLike, method_from
from hsbench.core._arrays import Array
from hsbench.core._errors import InputError, counted, paragraph, printable
from hsbench.core._portable import command_line
from hsbench.core._registry import Choice
from hsbench.core._spec import Index, Positive, checked
from hsbench.probes._attack import TARGET
from hsbench.probes._refutation import refutation
from hsbench.report.tables._table import Table
from hsbench.study._worker import is_worker
from hsbench.trial._prepare import load_problem
from hsbench.usercode._files import StopLoading, files_to_load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAILURES = {"error": "crashes", "timeout": "hangs", "stuck": "stops making iterates", "diverged": "diverges"}


@dataclasses.dataclass(repr=False)
class Refutation:
    """The result of `refute`. A counterexample is called a witness. Printing the result shows a summary.

    Attributes:
        method: the method's spec.
        refuted: whether a check was violated.
        check: that check's name.
        status: "violation"; or "error", "timeout", "stuck" or "diverged" if the method failed in that way; or None.
        message: the two sides of the violation, or what the failure was.
        problem: the spec of the witness, or of the function on which the method failed.
        max_iterations: the number of iterations that reproduces the violation or failure.
        command: the `hsbench run` command that reproduces it, or None if the method is not in a file that it can load.
        draws: how many functions were tried.
        tightness: for each check, the largest ratio of its left side to its right.
        unjudged: the claimed checks that were never evaluated.
        reasons: for each unjudged check, why it was not evaluated.
    """

    method: str
    refuted: bool
    check: str | None
    status: str | None
    message: str
    problem: str | None
    max_iterations: int | None
    command: str | None
    draws: int
    tightness: dict[str, float | None]
    unjudged: list[str]
    reasons: dict[str, str]
    _history: tuple[Array, Array] | None = None
    _worst_cases: int = 0

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the witness, the method's path, and the two sides of the violated inequality.

        It raises `InputError` if there is no witness.

        Example:
            >>> import hsbench
            >>> @hsbench.method("overshoot", claims="monotonicity")
            ... def overshoot(oracle, x):
            ...     yield -2 * x
            >>> hsbench.refute(overshoot).plot().savefig("witness.pdf")
        """
        from hsbench.report.figures._probe_figures import witness_figure

        if not self._history:
            raise InputError(f"{self.method} was not refuted, so there is no witness to draw")
        return witness_figure(load_problem(str(self.problem)), *self._history, str(self.check))

    def __repr__(self) -> str:
        return printable(self._summary())

    def _summary(self) -> str:
        limits = f'checks="all", target={TARGET:g}, max_iterations={self.max_iterations}'
        replay = f"To see it:\n  {self.command or f'hsbench.run({self.problem!r}, {str(self.method)!r}, {limits})'}"
        if self.refuted:
            return "\n".join([paragraph(f"REFUTED: {self.method} violates {self.check} at {self.message}."), replay])
        rows = [[name, "–" if ratio is None else f"{ratio:.6f}"] for name, ratio in self.tightness.items()]
        tried = counted(self.draws, "function")
        tried += f", of which {self._worst_cases} are its exact worst cases" if self._worst_cases else ""
        parts = [paragraph(f"{self.method} violated no check on {tried}. A search is no proof.")]
        parts += [str(Table(["check", "tightest left/right"], rows))] if rows else []
        parts += [paragraph(f"NEVER JUDGED: {name}; {reason}.") for name, reason in self.reasons.items()]
        if self.status:
            parts.append(f"But it {_FAILURES[self.status].upper()} on a draw: {self.message}\n{replay}")
        return "\n\n".join(parts)


def replay_command(method: Choice, problem: str, flags: Sequence[str]) -> str | None:
    """Return the shell command that runs a trial again, or None if only this process has the method's code."""
    files = files_to_load([method])
    if files is None:
        return None
    loads = [word for file in files for word in ("--load", file)]
    return command_line(["hsbench", "run", problem, method.spec, *loads, *flags])


def refute(
    method: MethodLike,
    seed: int = 0,
    *,
    options: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
) -> Refutation:
    """Search (H0,H1)-smooth functions for one on which a method violates a claimed check, and return a `Refutation`.

    A method with fixed steps first meets its exact worst cases. A counterexample is reduced to a simple function and a
    short run. Finding none proves nothing. It raises `InputError` if the method claims no check, cannot run in a
    worker, or fails in a way that cannot be reproduced.

    Args:
        method: a spec, or a registered function.
        seed: seeds the search. The budget counts work and not time, so the same seed gives the same result.
        options: the method's options, as a dict.
        effort: a multiple of the default budget, which takes about half a minute on two cores.
        progress: called as `progress(done, total)` after each round.

    Example:
        >>> import hsbench
        >>> @hsbench.method("too-long", claims="descent")
        ... def too_long(oracle, x):
        ...     while True:
        ...         x = x - 1.01 * oracle.gradient(x) / oracle.constants.L
        ...         yield hsbench.Step(x, M=oracle.constants.L / 1.01)
        >>> found = hsbench.refute(too_long)
        >>> found.refuted, found.check, found.max_iterations
        (True, 'descent', 1)
    """
    if is_worker():
        raise StopLoading
    choice = method_from(method, options)
    if not choice.checks:
        raise InputError(f'{choice.spec} claims no check, so there is nothing to refute; add claims=["descent", …]')
    seed, effort = checked("seed", seed, Index), checked("effort", effort, Positive)
    found, history = refutation(choice, seed, effort, progress or (lambda done, total: None))
    fault, names = found.violation or found.failure, [check.name for check in choice.checks]
    unjudged = [name for name in names if not found.steps.get(name)]
    flags = ["--all-checks", "--target", f"{TARGET:g}", "--max-iterations"]
    command = fault and replay_command(choice, fault.case.draw.spec, [*flags, str(fault.case.max_iterations)])
    return Refutation(
        method=choice.spec,
        refuted=bool(found.violation),
        check=fault.check if fault else None,
        status=fault.status if fault else None,
        message=fault.message if fault else "",
        problem=fault.case.draw.spec if fault else None,
        max_iterations=fault.case.max_iterations if fault else None,
        command=command,
        draws=found.draws,
        tightness={name: found.tightness.get(name) for name in names if name not in unjudged},
        unjudged=unjudged,
        reasons={name: found.excuses.get(name, "the method made no step") for name in unjudged},
        _history=history,
        _worst_cases=found.worst_cases,
    )
