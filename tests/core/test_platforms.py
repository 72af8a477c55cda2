"""What differs between systems and releases, and the private names of other libraries that we rely on."""

import io
import os
import signal
import sys
import time

import cloudpickle
import numpy as np
import pytest
from conftest import cli, cli_json, write
from loky import ProcessPoolExecutor
from scipy.optimize import OptimizeWarning, minimize

import hsbench
from hsbench.core import _portable
from hsbench.core._budget import Stop
from hsbench.study._worker import interrupted_after
from hsbench.usercode._randomness import repeatable_loading


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated lazily from Python 3.14 on")
def test_an_annotation_may_name_what_only_a_type_checker_imports():
    source = """
        from typing import TYPE_CHECKING
        import hsbench
        if TYPE_CHECKING:
            from elsewhere import Array, Number

        def mine(oracle: hsbench.Oracle, x: Array, step: Number = 0.1) -> Array:
            yield x - step * oracle.gradient(x)

        hsbench.method("mine")(mine)
        if __name__ == "__main__":
            assert [r.iterations for r in hsbench.compare("chain-cosh", "mine:step=0.2", seeds=1)] == [1]
    """
    file = write("mine.py", source)
    assert [row["iterations"] for row in cli_json("compare", file, "-p", "chain-cosh", "-m", "mine", "--seeds", 1)] == [
        1
    ]
    assert os.system(f"{sys.executable} mine.py") == 0


def test_a_printed_command_is_quoted_for_cmd_exe(monkeypatch):
    words = ["hsbench", "run", 'with-constants:of="a:b=1,c=2",L=1', "my file.py", "lam=L/(10n)"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "name", "nt")
        line = _portable.command_line(words)
    assert line == r'hsbench run with-constants:of=\"a:b=1,c=2\",L=1 "my file.py" lam=L/^(10n^)'


def test_a_time_out_interrupts_a_trial_on_a_system_without_alarms(monkeypatch):
    def spin():
        with interrupted_after(0.05):
            for _ in range(3000):
                time.sleep(0.01)

    monkeypatch.delattr(signal, "setitimer", raising=False)
    handler = signal.getsignal(signal.SIGABRT)
    with pytest.raises(Stop, match="killed after"):
        spin()
    signal.signal(signal.SIGABRT, handler or signal.SIG_DFL)


def test_a_command_draws_without_a_window(monkeypatch):
    write("matplotlibrc", "backend: module://needs_a_display\n")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    assert "figure" in cli("fit", "spiky").stderr


def test_minimize_accepts_scipys_other_options_with_a_warning():
    with pytest.warns(OptimizeWarning, match="ignores ftol"):
        assert minimize(lambda x: x @ x, [1.0], method=hsbench.minimize, options={"ftol": 1e-9}).success


def test_loky_still_lists_its_processes():
    with ProcessPoolExecutor(1) as pool:
        assert [pool.submit(os.getpid).result()] == list(pool._processes)


def test_numpy_still_seeds_itself_through_randbits():
    draws = []
    for _ in range(2):
        with repeatable_loading():
            draws.append(np.random.default_rng().random())
    assert draws[0] == draws[1] != np.random.default_rng().random()


def test_cloudpickle_still_takes_a_functions_globals_from_globals_ref():
    namespace = {"__name__": "nowhere"}
    pickler = cloudpickle.Pickler(file := io.BytesIO())
    pickler.globals_ref[id(namespace)] = {"marker": 1}
    pickler.dump(eval("lambda: 0", namespace))
    assert cloudpickle.loads(file.getvalue()).__globals__["marker"] == 1
