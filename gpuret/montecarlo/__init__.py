"""Monte Carlo studies of any retrieval. Nothing here knows a single method.

`sources` turns described errors into perturbations, and `experiments` groups them. `ensemble` solves the
draws, with `surface` to interpolate their costly terms. `statistics` reduces the draws, `products` names the
outcome, and `budget` tabulates it.
"""
