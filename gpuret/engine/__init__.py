"""Chunk plan, completion ledger and dask execution. Knows no physics."""
