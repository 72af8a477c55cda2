"""
Curves from a leaderboard
=========================

The leaderboards come with hsbench, so their curves can be drawn without running anything. The first three methods
here are told fitted constants.
"""

import hsbench

labels = {
    "restarted-agd:segment=one-sided,constants=fitted": "restarted-agd",
    "agmsdr-l0l1:segment=one-sided,constants=fitted": "agmsdr-l0l1",
    "gd-warmup:scale=[1,2,6,20],constants=fitted": "gd-warmup",
    "adgd": "adgd",
    "lbfgs": "lbfgs",
}
board = hsbench.load_study("steep")
problems = ["chain-cosh-far", "worst-cosh"]
figure = board.plot(problems=problems, methods=list(labels), labels=labels, relative=True)
figure.savefig("steep.pdf")
