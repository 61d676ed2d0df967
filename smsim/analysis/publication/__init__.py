"""Tables of performance measures for a paper, in LaTeX or Markdown."""
