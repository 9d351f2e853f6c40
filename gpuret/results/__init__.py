"""From products to results: climatologies, comparisons and files for others."""
