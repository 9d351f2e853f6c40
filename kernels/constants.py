"""Physical constants that the kernels and their NumPy twins share."""

FIRST_RADIATION_CONSTANT = 1.191042972e-5  # mW m-2 sr-1 cm4
SECOND_RADIATION_CONSTANT = 1.438776877  # cm K
BOLTZMANN = 1.380649e-23  # J K-1
SCALE_HEIGHT_PER_KELVIN = 29.27  # m K-1: gas constant of dry air over gravity
FREEZING_POINT = 273.15  # K
HOMOGENEOUS_FREEZING = 233.15  # K
WATER_DENSITY = 1.0  # g cm-3
ICE_DENSITY = 0.917  # g cm-3
