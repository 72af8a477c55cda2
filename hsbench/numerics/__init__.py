"""Numerical routines that treat a problem as a black box: its minimum and its Hessian. Private."""
