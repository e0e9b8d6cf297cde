"""Imports MAVSDK, or says in one line why the simulator cannot run."""

from spinhold.errors import InputError

try:
    import mavsdk
    from mavsdk.plugins.action import Action
    from mavsdk.plugins.mission_raw import MissionItem as RawItem
    from mavsdk.plugins.mission_raw import MissionRaw
except Exception as error:  # its own class of error cannot be imported either
    raise InputError(
        f"the simulator needs MAVSDK, which does not load ({type(error).__name__});"
        " on aarch64 only mavsdk 4.1 and later work, and they need glibc 2.28"
    ) from None

__all__ = ["Action", "MissionRaw", "RawItem", "mavsdk"]
