import sys  # TRANSITION: delete this file, once no test patches its _CONVERGED_STEP

from .fitting import cloud_layout

sys.modules[__name__] = cloud_layout
