"""The figures of a study: their data, and how they are drawn. Private."""
