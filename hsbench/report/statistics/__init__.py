"""Reduces trials to the numbers that rank methods and tune grids. Private."""
