"""
The cost against a problem's constant
=====================================

The iterations that each method needs as H1 grows. A sweep can also draw the cost against the target, or any number
that a function of yours takes from a trial.
"""

import hsbench

methods = ["restarted-agd", "frozen-fgm"]
study = hsbench.compare("chain-cosh:H1=[1,4,16,64]", methods, seeds=3, out="results/scaling")
by_constant = study.sweep(x="H1", y="iterations")
by_constant.savefig("curvature.pdf")

# %%
by_target = study.sweep(x="target", y="iterations", problems="chain-cosh:H1=16")
by_target.savefig("accuracy.pdf")

# %%
labels = {"result": "queries on segments"}
own = study.sweep(x="H1", y=lambda result: result.calls.segment, methods="restarted-agd", labels=labels)
own.savefig("segments.pdf")
