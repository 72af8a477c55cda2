"""The asv suite. It reaches hsbench through public names only, so that it runs on older commits too."""

import gc
import os
import sys
from pathlib import Path

# numba's cache survives a reinstall, and would hide a change in a function that a kernel calls.
if "ASV_ENV_DIR" in os.environ:
    os.environ["NUMBA_CACHE_DIR"] = str(Path(os.environ["ASV_ENV_DIR"], "numba", os.environ.get("ASV_COMMIT", "none")))

if "run_server" in sys.argv:
    import hsbench

    # asv forks each benchmark from this process, so numba is loaded once instead of in each of them. The problem is
    # large enough to need the compiled kernels, and too small to start threads, which a fork would not survive.
    hsbench.run("classification:n=2000", "lbfgs", max_iterations=1)
    # A collection in a forked process would otherwise copy every page that holds an object.
    gc.freeze()
