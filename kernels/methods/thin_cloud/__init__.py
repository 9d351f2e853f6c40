"""The thin-cloud method of Garrett and Zhao 2013, whose equation numbers these modules use.

The kernels run in this order:

1. `placement.place_cloud` finds the cloud's height and temperature.
2. `expectation.expect_cloud` says where its liquid and ice would lie, and how likely each phase is.
3. `precipitation.precipitation_below` finds what falls below it (Eq. 3).
4. `evidence.weigh_phases` chooses the phase, with `phase_fits` and `window_fits`.
5. `terms.cloud_terms` sets up Eq. 9, with `bands` (Eqs. 4 to 7), `ozone` (Eq. 8), `cost` and `weighting`.
6. `maths.search.table_search` minimises Eq. 9.
7. `solution.cloud_properties` gives the products and their uncertainties (Eqs. 10 to 12).

Eq. 9 is written out in `cost`.
"""
