"""Imports MAVSDK. Its wheel for aarch64 uses the C++ library without naming it, so that is loaded first."""

import ctypes
import platform
from contextlib import suppress

if platform.machine() == "aarch64":
    with suppress(OSError):
        ctypes.CDLL("libstdc++.so.6", ctypes.RTLD_GLOBAL)

import mavsdk
from mavsdk.plugins.action import Action
from mavsdk.plugins.mission_raw import MissionItem as RawItem
from mavsdk.plugins.mission_raw import MissionRaw

__all__ = ["Action", "MissionRaw", "RawItem", "mavsdk"]
