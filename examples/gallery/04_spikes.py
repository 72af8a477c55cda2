"""
A curve with hundreds of spikes
===============================

Long curves are thinned for drawing, but keep their extremes. These spikes come from a long step after every nine
short ones.
"""

import numpy as np

import hsbench


def mixed(oracle, x):
    for k in range(1, 5001):
        value, gradient = oracle.value_and_gradient(x)
        eta = 0.2 if k % 10 else min(value / (gradient @ gradient), 50)
        x = x - eta * gradient
        yield hsbench.Step(x, eta=eta)


weights = np.geomspace(1e-5, 1, 50)
bowl = hsbench.Problem.from_functions(lambda x: weights @ x**2, lambda x: 2 * weights * x, np.ones(50), f_star=0)
figure = hsbench.run(bowl, mixed, target=0, record="step.eta").plot(x="iterations", y=["gap", "step.eta"])
figure.savefig("spikes.pdf")
