"""Users' files and words: text, YAML, tables and numbers, as people save and type them.

Start at `textfile`, where a file becomes text. `datafile` opens a CSV file or a `workbook`, and
`table` reads a column of it, with `rows`, `header`, `cells`, `labels` and `checks`.
`array` reads Python's containers. Nothing here knows what a model is.
The Snakefile imports `textfile`, `values` and `yamlfile`, so those three load no NumPy.
"""
