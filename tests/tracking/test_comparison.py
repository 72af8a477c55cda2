"""Which changes of a made-up trial are regressions."""

import numpy as np
import pytest

import hsbench
from hsbench.core._result import Calls
from hsbench.study._recorded import Recorded
from hsbench.study._store import Record
from hsbench.tracking._comparison import IMPROVEMENT, REGRESSION, TOLERATED, changes
from hsbench.trial._settings import Settings


def record(status="reached", iterations=10, value=0.0, passes=None, device="cpu"):
    fields = {"iterations": iterations, "calls": Calls(10, 10, total=20), "passes": passes, "measure": "value"}
    result = hsbench.Result("p", "m", 0, status, "", 1e-6, **fields, _columns={"value": np.array([1, value])})
    result._columns |= {"iterations": np.array([0, iterations]), "seconds": np.zeros(2)}
    return Record(result, "m", "ranking", Settings(measure="value", device=device), {})


def verdicts(then, now, band=None, rtol=0.0):
    return {change.quantity: change.verdict for change in changes(Recorded(then, band), now, rtol)}


@pytest.mark.parametrize("recorded", [10.0, -10.0])
@pytest.mark.parametrize(("rise", "verdict"), [(-0.5, IMPROVEMENT), (0.99, TOLERATED), (1.01, REGRESSION)])
def test_the_tolerance_loosens_a_limit_of_either_sign(recorded, rise, verdict):
    then, now = record("budget", value=recorded), record("budget", value=recorded + rise)
    assert verdicts(then, now, rtol=0.1) == {"final value": verdict}


@pytest.mark.parametrize(("device", "verdict"), [("cpu", REGRESSION), ("cuda", TOLERATED)])
def test_a_gpu_is_held_to_the_band_even_on_the_recording_platform(device, verdict):
    then, now = record(iterations=10, device=device), record(iterations=11, device=device)
    assert verdicts(then, now, {"status": ["reached"], "iterations": 12}) == {"iterations": verdict}


@pytest.mark.parametrize("passes", [[2.0, 1.0], [1.0, 2.0]])
def test_larger_batches_are_a_regression_for_values_as_for_gradients(passes):
    assert verdicts(record(passes=[1.0, 1.0]), record(passes=passes)) == {"passes": REGRESSION}
