"""Each table as LaTeX that needs no package, and as HTML for the report."""
