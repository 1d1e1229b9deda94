"""The inverse of a banded matrix on the device. See `sgwave.backends.bands`."""

import numpy as np

from ..bands import BandFactors
from .arrays import DeviceArray
from .device import Device


class CudaBandInverse:
    """The factors go to the device once. A call only launches kernels."""

    def __init__(self, device: Device, band: BandFactors) -> None:
        self._device, self._below, self._above = device, band.lower, band.lower + band.upper
        unknowns = np.full(len(band.scales), -1)
        unknowns[band.rows] = np.arange(len(band.rows))
        self._to_tensor, self._from_tensor = device.upload(unknowns, np.int64), device.upload(band.rows, np.int64)
        self._duals = [device.upload(dual) for dual in band.duals]
        self._transposes = [device.upload(dual.T) for dual in band.duals]
        self._scales = device.upload(band.scales)
        self._factors, self._pivots = device.upload(band.lu.T), device.upload(band.pivots, np.int32)

    def _taken(self, x: DeviceArray, rows: DeviceArray) -> DeviceArray:
        y = self._device.empty((len(rows), x.shape[1]), x.dtype)
        real = y.as_real()
        self._device.for_each("take_rows", real.size, real, x.as_real(), rows, real.size, real.shape[1])
        return y

    def _transformed(self, x: DeviceArray, matrices: list[DeviceArray]) -> DeviceArray:
        inner = size = x.as_real().size
        for matrix in matrices:
            y, inner = self._device.empty(x.shape, x.dtype), inner // len(matrix)
            self._device.for_each("mix_rows", size, y.as_real(), x.as_real(), matrix, size, len(matrix), inner)
            x = y
        return x

    def _scale(self, x: DeviceArray) -> None:
        self._device.for_each("scale_rows", x.size, x, x, self._scales, x.size, x.shape[1])

    def __call__(self, x: DeviceArray) -> DeviceArray:
        if len(x) != len(self._from_tensor):
            raise ValueError(f"the sizes {len(x), len(self._from_tensor)} do not match")
        loads = self._transformed(self._taken(x, self._to_tensor), self._duals)
        self._scale(loads)
        splines, (rows, batch) = self._device.empty(loads.shape, loads.dtype), loads.shape
        self._device.launch(
            "substitute", batch, splines, loads, self._factors, self._pivots, rows, batch, self._below, self._above
        )
        self._scale(splines)
        return self._taken(self._transformed(splines, self._transposes), self._from_tensor)
