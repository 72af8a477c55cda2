"""
An exact worst case
===================

The proved worst case of the fast gradient method, beside the bound that its theorem claims.
"""

import hsbench

found = hsbench.worst_case("frozen-fgm", 12)
figure = found.plot()
figure.savefig("worst-case.pdf")
print(found.table())
