"""
Curves from a leaderboard
=========================

The leaderboards come with hsbench, so their curves can be drawn without running anything.
"""

import hsbench

labels = {
    "restarted-agd:segment=one-sided": "restarted-agd",
    "agmsdr-l0l1:segment=one-sided,constants=fitted": "agmsdr-l0l1, fitted",
    "gd-warmup:scale=1": "gd-warmup",
    "adgd": "adgd",
    "lbfgs": "lbfgs",
}
board = hsbench.load_study("steep")
figure = board.plot(problems=["chain-cosh-far", "worst-cosh"], methods=list(labels), labels=labels, relative=True)
figure.savefig("steep.pdf")
