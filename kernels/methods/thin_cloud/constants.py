"""The fixed numbers of the thin-cloud method, shared by the kernels and their NumPy twins."""

# Which samples are retrieved.
LARGEST_ZENITH_ANGLE = 5.0  # degrees
# Beyond these effective emissivities, either the spectrum or the cloud's temperature is wrong.
LEAST_POSSIBLE_EMISSIVITY = -0.25
GREATEST_POSSIBLE_EMISSIVITY = 1.5
# The precipitation's emissivity above which a sample gets a caution, and above which it is not retrieved.
NOTABLE_PRECIPITATION_EMISSIVITY = 0.01
HEAVY_PRECIPITATION_EMISSIVITY = 0.5
# The radiance is divided by the precipitation's transmittance, so its emissivity is held below this.
GREATEST_PRECIPITATION_EMISSIVITY = 0.99

# The ozone band (section 2.4).
OZONE_WINDOW = 1040.0  # cm-1: where the cloud's transmittance is wanted
LEAST_OZONE_SIGNAL = 0.5  # mW m-2 sr-1 cm: the ozone emission that a black cloud must hide in each branch

# The cloud's layer and its place in the lookup table.
USUAL_LAPSE_RATE = 0.0065  # K m-1
# The search's two slices of ice lie this many standard deviations of habit to either side of the usual ice.
HABIT_REACH = 3.0
LAST_ICE_POSITION = 0.999  # of the way from the first of them to the second, which keeps a position between

# The fits that tell the phase.
MOST_WINDOWS = 16  # as many as one of the CPU's vectors holds
# Phases are weighed this far beyond the emissivities of `clear` and `opaque`, so that rounding leaves no
# retrieved sample without a phase.
EMISSIVITY_MARGIN = 1e-3
# A window is clean if a black cloud outshines the clear sky by this share of its own radiance.
LEAST_CONTRAST = 0.2
# A window is a spike if its emissivity is further from both of its neighbours' than the sum of these two.
SPIKE_EMISSIVITY = 0.08
SPIKE_NOISE = 4.0  # standard deviations of its noise
# In cm-1: the ends of the groups of windows within which the optics err alike. The high windows follow.
FAR_INFRARED_END = 700.0
LOW_WINDOWS_END = 850.0
MIDDLE_WINDOWS_END = 950.0
# The first guess of the optical depth takes the emissivity as within these.
LEAST_GUESSED_EMISSIVITY = 0.01
GREATEST_GUESSED_EMISSIVITY = 0.99
GAUSS_NEWTON_STEPS = 4
LONGEST_STEP = 0.7  # in ln(radius), and in ln(optical depth)
LATER_STEP_SHARE = 0.7  # the share that is taken of each step after the first
