"""The back end `checked`: the same kernels with every index tested, on numba's public interface alone."""
