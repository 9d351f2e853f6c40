"""What the tests of values share: claims on product variables, and comparisons that NaN cannot pass."""

import numpy as np
import xarray as xr

WATER_DENSITY = 1000.0  # kg m-3
ICE_DENSITY = 917.0  # kg m-3
VAPOUR_GAS_CONSTANT = 461.52  # J kg-1 K-1


def checks(methods, *variables):
    """Declare that a test checks the values of these variables, for one method or for a tuple of them.

    `test_claims.py` fails if a product has a variable that no test claims in this way.
    """
    method_names = (methods,) if isinstance(methods, str) else methods

    def declare(test):
        claims = {(method, variable) for method in method_names for variable in variables}
        test.claims = getattr(test, "claims", set()) | claims
        return test

    return declare


def uncertainties_of(*variables):
    return [f"{variable}_uncertainty" for variable in variables]


def assert_close(actual, expected, rtol=0.0, atol=0.0):
    """Compare as NumPy does, but fail on empty arrays and on any value that is not finite."""
    name = getattr(actual, "name", None) or "the value"
    actual = np.asarray(actual, float)
    expected = np.asarray(expected, float)
    assert actual.size > 0, f"{name} is empty"
    assert np.isfinite(actual).all(), f"{name} is {actual}"
    assert np.isfinite(expected).all(), f"{name} is expected to be {expected}"
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, err_msg=name)


def words(flag):
    """Return the meaning of each sample's code, as a list."""
    meanings = dict(zip(flag.flag_values, flag.flag_meanings.split(), strict=True))
    return [meanings[code] for code in flag.values.ravel()]


def cautions(product):
    """Return the set of each sample's cautions, as a list."""
    quality = product.quality
    masks = dict(zip(quality.flag_meanings.split(), quality.flag_masks, strict=True))
    return [{word for word, mask in masks.items() if bits & mask} for bits in quality.values.ravel()]


def as_samples(archive):
    """Lay a simulated grid of truths along the one dimension `sample`."""
    grid_dimensions = [dimension for dimension in archive.dims if dimension.endswith("_grid")]
    flat = archive.stack(sample=grid_dimensions, create_index=False).drop_vars(grid_dimensions)
    return flat.transpose("sample", ...)


def with_errors(scene, errors):
    """Return samples made from one scene: itself, and then the scene with each error added and taken off.

    Each error is one standard deviation of an independent source, as a mapping from variables to changes.
    """
    samples = [scene]
    for changes in errors:
        for sign in (1, -1):
            changed = {
                name: scene[name].copy(data=scene[name].values + sign * np.asarray(change))
                for name, change in changes.items()
            }
            samples.append(scene.assign(changed))
    return xr.concat(samples, "sample", data_vars="all", coords="minimal", compat="override")


def propagated_error(values):
    """Return the standard deviation that the sources of `with_errors` give together, from its results."""
    values = np.asarray(values, float)
    changes = (values[1::2] - values[2::2]) / 2
    return np.sqrt((changes**2).sum(axis=0))


def water_path(optical_depth, effective_radius, density):
    """Return g m-2, for a radius in um and a density in kg m-3 (Garrett and Zhao 2013, Eq. 10)."""
    return 1e3 * 2 / 3 * density * (1e-6 * effective_radius) * optical_depth


def precipitable_water(height, temperature, pressure, mole_fraction):
    """Return kg m-2 for one profile in m, K, Pa and mol mol-1, whose vapour is exponential between levels."""
    density = np.asarray(mole_fraction * pressure / (VAPOUR_GAS_CONSTANT * temperature), float)
    fine_height = np.arange(float(height[0]), float(height[-1]), 2.0)
    fine_density = np.exp(np.interp(fine_height, height, np.log(density)))
    return np.trapezoid(fine_density, fine_height)


def log_odds(probability):
    return np.log(probability / (1 - probability))
