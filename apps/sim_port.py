"""The port between uSimMFAM and iMFAM, where a mission gives none."""

from findfix.devices.links import Address
from findfix.moos.mission_file import MissionFile

_KEYS = {"uSimMFAM": "output", "iMFAM": "source"}


def own_address(address: Address, mission: MissionFile) -> Address:
    """Each community has its own, or one of two on a computer would read the other's field."""
    runs = [run for run in mission.launches if run.program in _KEYS]
    blocks = ((mission.block(run.alias), _KEYS[run.program]) for run in runs)
    if {run.program for run in runs} != set(_KEYS) or any(b and b.get(key) for b, key in blocks):
        return address
    return address._replace(number=address.number + mission.globals.server_port % 1000)
