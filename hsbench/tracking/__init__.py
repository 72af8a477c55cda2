"""Regression tracking, for a user's methods and for ours: baselines, pytest, asv and the leaderboards. Private."""
