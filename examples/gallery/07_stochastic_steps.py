"""
The steps of a stochastic method
================================

The mean and the standard deviation over three seeds, for a method that chooses its own step size on each batch.
"""

import hsbench

settings = {"target": 0, "max_cost": 20, "record": "step.eta", "out": "results/steps"}
study = hsbench.compare("classification:loss=logistic", ["sps-max:batch=20", "sls:batch=20"], **settings)
figure = study.plot(x="epochs", y=["gap", "step.eta"], band="std")
figure.savefig("steps.pdf")
