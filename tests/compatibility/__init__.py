"""The two promises: what perp 0.1.0 (commit 8444bf4) stored still opens, and what its docs
described still works. Nothing here may be changed to suit a later version.

`written_by_0_1_0` holds two study folders as its `perp init` and Snakefile left them, less logs,
drawings and .snakemake. The second run was killed in its second cell.
"""
