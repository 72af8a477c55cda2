"""
A counterexample to a false rate
================================

The heavy ball with a large momentum does not have this rate. The figure shows a function on which it fails, the
run, and the two sides of the inequality.
"""

import hsbench


@hsbench.check("hoped-for-rate")
def hoped_for_rate(t):
    return t.gap(t.after.x), 6 * t.constants.L * t.distance(t.x0, t.x_star) ** 2 / t.k


@hsbench.method("hopeful-ball", claims="hoped-for-rate")
def hopeful_ball(oracle, x):
    previous = x
    while True:
        x, previous = x - oracle.gradient(x) / oracle.constants.L + 0.9 * (x - previous), x
        yield x


found = hsbench.refute(hopeful_ball)
figure = found.plot()
figure.savefig("witness.pdf")
print(found.message)
