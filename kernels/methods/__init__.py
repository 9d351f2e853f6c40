"""Each paper's own steps. No method imports another."""
