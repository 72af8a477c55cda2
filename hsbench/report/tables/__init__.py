"""The tables of a study, as text, LaTeX, Markdown and data frames. Private."""
