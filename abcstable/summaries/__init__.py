"""Summary statistics: each maps data sets (datasets, n) to summaries (datasets, k)."""
