"""How results and comparisons are shown: text, HTML, Markdown, JSON, CSV and plots."""
