"""L-BFGS under the guard of the accelerated potential. docs/guarantees.md has the proof."""

import math
from collections import deque
from collections.abc import Iterator

from hsbench.core._arrays import Array, dot, epsilon
from hsbench.core._oracle import Oracle
from hsbench.core._registry import method, preloads
from hsbench.core._spec import Count
from hsbench.core._step import Step
from hsbench.methods._secants import Evaluation
from hsbench.methods._segments import OneSided, fixed
from hsbench.methods._weights import next_weight
from hsbench.methods.gradient._gradient_descent import tiny_step
from hsbench.methods.quasi_newton._proposals import QuasiNewton

# M is this multiple of the largest of the last few secants.
_CAUTION, _WINDOW = 8.0, 10
# Half of a step's descent earns weight; the other half pays for a coupling point that is only nearly right.
_THETA = 0.5
# One of this many iterations in a row earns weight.
_STRIDE = 20
# M is the curvature of the certificate, and no step has the size 1/M.
_FIXED = {"theta": _THETA, "delta": 0.0, "lag": _WINDOW, "stride": _STRIDE, "eta": math.nan}


@method("certified-lbfgs", claims=("monotonicity", "potential", "weight-growth", "restart-free-rate"))
@preloads("numpy.linalg")  # as a method that multiplies matrices
def certified_lbfgs(oracle: Oracle, x: Array, memory: Count = 30) -> Iterator[Step]:
    """L-BFGS steps, and an accelerated step whenever twenty in a row could not be certified.

    Needs: nothing.
    Guarantee: gap ε in O(R·√(H0/ε) + (R·√H1 + 1)·log(F0/ε)) iterations, with R = ‖x0 − x*‖.
    Source: this project; not peer-reviewed.
    Standing: derived here.
    """
    return certified_steps(oracle, x, QuasiNewton(oracle, x, memory))


class _Certificate:
    """v, A and the slack σ. The potential plus σ never grows, and the unknown x* and f* cancel in σ."""

    def __init__(self, x: Array) -> None:
        self.v, self.A, self.slack = x, 0.0, 0.0

    def descend(self, decrease: float) -> None:
        """A step with the weight 0."""
        self.slack += self.A * decrease

    def earn(self, M: float, at: Evaluation, f_x: float, f_next: float, is_proved: bool = False) -> bool:
        """Take the weight for M and the gradient at `at`, if the slack allows."""
        a = next_weight(M, self.A, _THETA)
        gain = self.A * (f_x - f_next) + a * (at.f - f_next + dot(at.g, self.v - at.x) - a * dot(at.g, at.g) / 2)
        if not (is_proved or self.slack + gain >= 0) or not math.isfinite(gain):
            return False
        # Where the proof makes the gain non-negative, only rounding can say otherwise.
        self.v, self.A, self.slack = self.v - a * at.g, self.A + a, self.slack + (max(gain, 0.0) if is_proved else gain)
        return True


def certified_steps(oracle: Oracle, x: Array, proposer: QuasiNewton) -> Iterator[Step]:
    here, certificate, idle = Evaluation.at(oracle, x), _Certificate(x), 0
    secants: deque[float] = deque(maxlen=_WINDOW)
    while 0 < dot(here.g, here.g) < math.inf:
        new = proposer.propose(here)
        secants.append(proposer.memory.learn(new.x - here.x, new.g - here.g))
        M = _CAUTION * max(secants)
        earned = new is not here and 0 < M < math.inf and certificate.earn(M, here, here.f, new.f)
        if not earned:
            certificate.descend(here.f - new.f)
        # A proposal that gains nothing may be at the limit of rounding, which the guard finds out.
        fallback = not earned and (idle + 1 >= _STRIDE or new.f == here.f)
        if fallback:
            guarded = _guard(oracle, certificate, new, M)
            if guarded is None and new.f == here.f:
                yield Step(new.x)
                return
            M, new, earned = guarded or (M, new, False)
        here, idle = new, 0 if earned or fallback else idle + 1
        state = {"v": certificate.v, "A": certificate.A, "slack": certificate.slack, "fallback": fallback}
        yield Step(here.x, M=M if earned else None, **state, **_FIXED)


def _guard(oracle: Oracle, certificate: _Certificate, p: Evaluation, M: float) -> tuple[float, Evaluation, bool] | None:
    """A step of Algorithm 2 from p: its M, where it leads, and whether it earned weight, which rounding can prevent."""
    if not (descent := _backtrack(oracle, p, M)):
        return None
    M, f_next = descent
    at, earned = p, certificate.earn(M, p, p.f, f_next)
    if not earned:
        solver = OneSided(oracle)
        solver.remember(p.x, p.f)
        found = solver.relax(certificate.v, p.x, fixed(0.0))
        if not found.failed and (
            descent := _backtrack(oracle, y := Evaluation(found.y, found.f_y, solver.gradient(found)), M)
        ):
            at, (M, f_next) = y, descent
            earned = certificate.earn(M, y, p.f, f_next, is_proved=True)
    if not earned:
        certificate.descend(p.f - f_next)
    x = at.x - at.g / M
    return M, Evaluation(x, f_next, oracle.gradient(x)), earned


def _backtrack(oracle: Oracle, at: Evaluation, M: float) -> tuple[float, float] | None:
    """The first of M, 2M, 4M, … for which the step −g/M lowers f by ‖g‖²/(2M), and f there."""
    squared, rounding = dot(at.g, at.g), epsilon(at.x) * abs(at.f)
    if not 0 < squared < math.inf:
        return None
    # An old secant may be so large that its step would move neither x nor f.
    largest = min(1 / tiny_step(at.x, at.g), squared / (100 * rounding) if rounding else math.inf)
    if not M:
        M = largest
        # Here nothing bounds M from above, so it is halved for as long as the step descends.
        while M / 2 and -math.inf < oracle.value(at.x - 2 * at.g / M) <= at.f - squared / M:
            M /= 2
    M = min(M, largest)
    while M and squared / M > rounding:
        f = oracle.value(at.x - at.g / M)
        if -math.inf < f <= at.f - squared / (2 * M) and f < at.f:
            return M, f
        M *= 2
    return None
