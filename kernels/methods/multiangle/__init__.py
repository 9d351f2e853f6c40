"""The geometric method of Rathke et al. 2002."""
