"""Other instruments' data, brought to the samples' times."""
