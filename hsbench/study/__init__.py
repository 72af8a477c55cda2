"""Plans a study's trials, runs them in worker processes and stores them. Private; _store.py defines the terms."""
