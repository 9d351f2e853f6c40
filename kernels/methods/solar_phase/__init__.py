"""The ice indices of Ehrlich et al. 2008."""
