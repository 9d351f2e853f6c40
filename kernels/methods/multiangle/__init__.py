"""The geometric method of Rathke et al. 2002, doi:10.1029/2001JD001545. Equations have that paper's numbers.

`cleaning` takes the gas below the cloud out of a scan. `fit` fits the `model` to it, by the searches in
`least_squares`. `particles` tells from that fit how the cloud scatters, for a second one, and `errors` widens
the uncertainties. `flux` converts the radiances to a flux, with the help of `flux_model`.

Radiances are in mW m-2 sr-1 cm, wavenumbers in cm-1, and temperatures in K.
"""
