"""
A theorem's bound, and the step sizes
=====================================

A study can record what happens inside a method. Here the thin line is the bound that OGM's theorem gives, and the
second panel has each method's step size.
"""

import hsbench

methods = ["ogm", "gd-polyak", "adgd2"]
study = hsbench.compare("chain-cosh", methods, seeds=3, record=["bound", "step.eta"], out="results/inside")
figure = study.plot(x="iterations", y=["gap", "bound", "step.eta"])
figure.savefig("inside.pdf")
