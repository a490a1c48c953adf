"""Measurements that write their own docs pages. Run them on an otherwise idle machine.

Start at `speed` and `accuracy`, which list their pages' sections; `pages` fills in the templates.
`waiting` times whole answers, `replicates` single replicates, and `sizes` and `scaling` how both
grow. `baselines` holds the alternatives. `calibration/` is the sweep over random models.
"""
