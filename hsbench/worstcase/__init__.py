"""Exact worst cases of fixed-step methods on smooth convex functions, by performance estimation."""
