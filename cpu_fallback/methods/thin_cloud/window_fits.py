"""All the clean windows of each sample: which are used, their model, and their errors."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Linear
from ....kernels.methods.thin_cloud.constants import (
    FAR_INFRARED_END,
    LEAST_CONTRAST,
    LOW_WINDOWS_END,
    MIDDLE_WINDOWS_END,
    SPIKE_EMISSIVITY,
    SPIKE_NOISE,
)
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Cloud,
    Scene,
    TableAxes,
    ThinCloudRules,
    Window,
    Windows,
)
from ...maths.splines import table_values
from .bands import BandRadiances, model_bands


class WindowModel(NamedTuple):
    """A cloud's radiance above the clear sky's, over the noise, with its derivatives: (sample, window)."""

    signal: Array
    d_signal_d_log_radius: Array
    d_signal_d_log_depth: Array
    d_signal_d_slice: Array


def _used_windows(radiances: BandRadiances, has_gas: Array, neighbours: Array) -> Array:
    """Say which windows (sample, window) are clean, and no spike."""
    is_papers = np.arange(len(neighbours)) < Window.width
    has_contrast = radiances.contrast > LEAST_CONTRAST * radiances.black
    is_clean = np.isfinite(radiances.emissivity) & (is_papers | (has_gas & has_contrast))
    emissivity = np.where(is_clean, radiances.emissivity, np.nan)
    above_neighbours = emissivity[..., None] - emissivity[:, neighbours]
    limit = (SPIKE_EMISSIVITY + SPIKE_NOISE * radiances.noise / abs(radiances.contrast))[..., None]
    is_spike = (above_neighbours > limit).all(axis=2) | (above_neighbours < -limit).all(axis=2)
    return is_clean & ~is_spike


class WeightedWindows:
    """The windows as one Emitter would fill them, in units of their noise. Unused ones hold zeros."""

    def __init__(
        self,
        bands: Bands,
        windows: Windows,
        scene: Scene,
        emitter: Array,
        axes: TableAxes,
        rules: ThinCloudRules,
    ) -> None:
        window_count = len(windows.band)
        self.axes = axes
        self._radiances = model_bands(bands, scene, emitter, rules, chosen=windows.band)
        self._wavenumber = bands.wavenumber[windows.band]
        self._optics_error = windows.optics_error[:, :window_count]
        by_window = windows.table[..., :window_count].swapaxes(3, 4)
        self._table = by_window.reshape(*by_window.shape[:3], -1)  # as `table_values` takes it

        has_gas = np.isfinite(scene.cloud[:, [Cloud.base_height]]) & bool(rules.gas_correction)
        self.is_used = _used_windows(self._radiances, has_gas, windows.neighbours)
        self.emissivity_b = self._radiances.emissivity[:, Window.window_b]
        self.measured_signal = self._weighted(self._radiances.measured - self._radiances.clear)
        coefficients = self._radiances.coefficients / self._radiances.noise[..., None]
        self._coefficients = np.where(self.is_used[..., None], coefficients, 0)

    def _weighted(self, radiance: Array) -> Array:
        return np.where(self.is_used, radiance / self._radiances.noise, 0)

    def shared_errors(self, phase: int) -> list[Array]:
        """Return what one sigma of each SharedError does to the signals, each as (sample, window)."""
        gas = self._weighted(self._radiances.gas_shift)
        optics = self._optics_error[phase] * self.measured_signal
        is_far_infrared = self._wavenumber <= FAR_INFRARED_END
        is_low = ~is_far_infrared & (self._wavenumber <= LOW_WINDOWS_END)
        is_high = self._wavenumber > MIDDLE_WINDOWS_END
        return [
            self._weighted(self._radiances.calibration_shift),
            self._weighted(self._radiances.warming_shift),
            gas * ~is_far_infrared,
            np.hypot(gas, optics) * is_far_infrared,
            optics * is_low,
            optics * is_high,
        ]

    def look_up(self, table_slice: Array, log_radius: Array, log_depth: Array) -> WindowModel:
        """Return the model for these places, each (sample,), which are held within the table."""
        axes = self.axes
        row = np.clip((log_radius - axes.log_radius_start) / axes.log_radius_step, 0, axes.rows - 1)
        column = np.clip((log_depth - axes.log_depth_start) / axes.log_depth_step, 0, axes.columns - 1)
        values = table_values(self._table, np.nan_to_num(np.column_stack([table_slice, row, column])))
        samples, window_count, quantities = self._coefficients.shape
        values = values.reshape(samples, Linear.width, window_count, quantities)
        signals = np.einsum("swq,slwq->lsw", self._coefficients, values)
        return WindowModel(
            signal=signals[Linear.value],
            d_signal_d_log_radius=signals[Linear.d_value_d_row] / axes.log_radius_step,
            d_signal_d_log_depth=signals[Linear.d_value_d_column] / axes.log_depth_step,
            d_signal_d_slice=signals[Linear.d_value_d_slice],
        )
