"""What a run works out beside its cells: audit, Brownian example, constants, coverage, truncation.

Each module writes CSV files for `report` to draw. Start at `theory`, which needs no simulation.
"""
