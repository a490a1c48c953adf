"""Users' files and words: text, YAML, tables and numbers, as people save and type them.

Start at `textfile`, where a file becomes text. `datafile` reads a column of a table, with the help
of `rows`, `header`, `cells`, `labels` and `workbook`. Nothing here knows what a model is. The
Snakefile imports `textfile`, `values` and `yamlfile`, so those three load no NumPy.
"""
