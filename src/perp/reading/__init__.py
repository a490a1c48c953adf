"""Users' files and words: text, YAML, tables and numbers, as people save and type them.

Start at `textfile`, where a file becomes text. Nothing here knows what a model is.
"""
