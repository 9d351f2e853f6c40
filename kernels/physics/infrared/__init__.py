"""The infrared radiance below a layered cloud, with its Jacobian.

The model sees the sky as a stack of sheets and gaps. A *sheet* is one homogeneous scattering layer of the
cloud, and a *gap* is the cloud-free gas below, between or above the sheets. So n sheets have n + 1 gaps, and
both are counted from the ground up. `physics.cloud.sheets` divides a cloud into its sheets.

Everything is computed at *nodes*, the monochromatic wavenumbers of the gas model, and then summed into the
instrument's bands. Radiances are in mW m-2 sr-1 cm. The modules are best read in this order:

    records       the layouts of the state and of the other arrays
    eddington     one sheet: Di Natale et al. 2017, Eq. 1, with the help of `divided_differences`
    particles     the optical properties of droplets and crystals, from their tables
    sheet_optics  what a sheet holds: Eqs. 2 and 7
    adding        the sheets and gaps together
    adjustments   the state's changes to the profile of temperature and water vapour
    gas_slopes    the gaps' emission and transmittance, which `linear_air` then extrapolates
    radiance      the kernel that joins all these steps
    bands         the sums over the nodes
    surroundings  the clear sky and a black cloud, for first guesses
"""
