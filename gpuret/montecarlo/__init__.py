"""Error sources, ensembles and budgets. Knows no single method."""
