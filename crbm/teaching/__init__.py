"""What makes the book and the course. A program of your own needs none of it.

`lesson` is what the chapters share: reading their data, sentences, tables and plots. `publish` is
the `crbm` command, which makes pages, slides and marks. Both read files with the same `options`.
"""
