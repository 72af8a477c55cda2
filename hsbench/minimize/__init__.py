"""`hsbench.minimize`: a solver with scipy's interface. Private."""
