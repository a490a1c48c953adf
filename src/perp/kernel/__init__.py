"""The compiled loops. They know tables, not laws, so one cached build serves every model.

Paths advance in lockstep, one to a lane. Each pass over the lanes does one simple thing with no
dependence between lanes, which lets the compiler vectorise it or the processor overlap it.
"""
