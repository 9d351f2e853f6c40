"""Fit a state to the measurements of any instruments, by optimal estimation.

Start with `fit.py`. Its `Setup` holds what a run shares, and its `Fitting` fits one batch. They join

- a `Scene` (`scene.py`): the profiles, and where the cloud lies;
- instruments (`instrument.py`): each gives its measurement y, the errors S_e, and its model F(x) with the
  Jacobian K. The spectrometer is in `infrared.py`, and the radiometer in `microwave.py`;
- a state's layout (`layout.py`): what x means, with its prior x_a and S_a, its bounds and its first guesses.
  That of a cloud is in `cloud_layout.py` and `cloud_prior.py`, and the profile method has its own.

A layout hands its states to the instruments as a `Trial` (`trial.py`). From the fits of a cloud,
`cloud_estimate.py` derives the results.
"""
