"""What turns the README, docs/, the examples and the docstrings into a site. `mkdocs build` runs it."""
