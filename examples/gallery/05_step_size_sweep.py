"""
The final gap against the step size
===================================

A list in a method's spec makes a grid. A sweep draws a result against one option, and a heat map against two. Any
point of the grid can also be drawn as a curve.
"""

import hsbench

problems, method = "classification:loss=logistic,lam=[1e-3,1e-2,1e-1]", "sgd:step=[0.1,1,10,100]"
study = hsbench.compare(problems, method, seeds=3, target=0, max_cost=10, out="results/sweep")
sweep = study.sweep(x="step", y="gap", band="std")
sweep.savefig("step.pdf")

# %%
heat_map = study.sweep(x="step", y="lam", z="gap")
heat_map.savefig("map.pdf")

# %%
points = study.plot(methods=["sgd:step=1", "sgd:step=10"], band="std")
points.savefig("points.pdf")
print(study.by_problem(measure="gap", summary="mean"))
