"""
The gap against the number of projections
=========================================

On a problem with a constraint, the cost can be the number of times that a method asks for the prox.
"""

import hsbench

methods = ["fista", "fista:restart=true", "adgd2", "adapgm"]
study = hsbench.compare("least-squares:lam=0,lower=0", methods, target=1e-8, cost="prox", out="results/prox")
figure = study.plot()
figure.savefig("projections.pdf")
