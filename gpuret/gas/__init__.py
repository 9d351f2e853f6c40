"""Gas absorption: line files, standard atmospheres and the fast infrared model."""
