"""
Fitted smoothness constants
===========================

The largest curvature along two paths, and the tightest bounds above it in the gap and in the gradient's norm.
"""

import numpy as np

import hsbench

found = hsbench.fit(hsbench.Problem.from_functions(lambda x: np.cosh(x).sum(), np.sinh, [6.0, 1.0]))
figure = found.plot()
figure.savefig("fit.pdf")
print(found)
