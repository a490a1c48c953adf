"""One-step laws, as piecewise polynomial quantile tables, and their exponential tilts."""
