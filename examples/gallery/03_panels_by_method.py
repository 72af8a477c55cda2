"""
A panel for each method
=======================

A list in a problem's spec makes several problems. Each gets a line here, which shows the best gap so far.
"""

import hsbench

problems = "chain-cosh:H1=[4,16,64]"
study = hsbench.compare(problems, ["gd-warmup", "gd-polyak"], seeds=1, target=1e-4, out="results/panels")
figure = study.plot(panels="method", best_so_far=True)
figure.savefig("panels.pdf")
