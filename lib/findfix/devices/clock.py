"""Puts a device's own time stamps on our clock."""

import math

_DRIFT = 2e-4
_STEP_S = 2.0
_STEP_CONFIRMED_S = 10.0


class DeviceClock:
    """Tracks the offset between two clocks as the least delay seen.

    Transport only ever adds delay, so the quickest message is the best evidence. The estimate
    creeps upward to follow drift, and starts again when either clock has stepped.
    """

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._last_device_s = -math.inf
        self._last_arrival_s = 0.0
        self._late_since_s: float | None = None

    def stamp(self, device_s: float, arrival_s: float) -> float:
        """Our time for something that the device stamped `device_s`."""
        offset_s = arrival_s - device_s
        crept_s = self._offset_s + _DRIFT * max(arrival_s - self._last_arrival_s, 0.0)
        restarted = device_s < self._last_device_s - _STEP_S
        if offset_s - crept_s < _STEP_S:
            self._late_since_s = None
        elif self._late_since_s is None:
            self._late_since_s = arrival_s
        elif arrival_s - self._late_since_s > _STEP_CONFIRMED_S:
            restarted = True
        self._offset_s = offset_s if restarted else min(crept_s, offset_s)
        self._last_device_s, self._last_arrival_s = device_s, arrival_s
        return device_s + self._offset_s
