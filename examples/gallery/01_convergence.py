"""
Convergence curves
==================

The gap of each method against its gradients, as the median over five seeds with its quartiles. The method that you
pass as a function is highlighted.
"""

import hsbench


def heavy_ball(oracle, x, momentum=0.8):
    previous = x
    while True:
        x, previous = x - oracle.gradient(x) / oracle.constants.L + momentum * (x - previous), x
        yield x


study = hsbench.compare("chain-cosh", [heavy_ball, "restarted-agd", "ogm", "adgd"], seeds=5, out="results/curves")
figure = study.plot(x="gradients", highlight=heavy_ball, labels={"heavy_ball": "heavy ball", "adgd": "AdGD"})
figure.savefig("convergence.pdf")
print(study.by_problem())
