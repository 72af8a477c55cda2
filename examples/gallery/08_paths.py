"""
Paths over contours
===================

For a problem in two variables, a study that records the iterates can draw them over the level sets.
"""

import hsbench

study = hsbench.compare("log-sum-exp:d=2", ["gd", "ogm"], seeds=1, record="x", out="results/paths")
figure = study.paths()
figure.savefig("paths.pdf")
