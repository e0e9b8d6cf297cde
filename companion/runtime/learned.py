"""Keeps what one flight has learned for the next, in learned.json beside the parameter backup."""

import hashlib
import logging
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from companion.config import CompanionConfig
from companion.model.identification import NAMES
from companion.model.vehicle_model import ModelPrior, ModelState
from companion.results import CameraFit
from spinhold.errors import InputError
from spinhold.samples import BoardStatus
from spinhold.settings import Settings, validate
from spinhold.textfile import read_json, user_path
from spinhold.whole_files import write_whole

_log = logging.getLogger("spinhold")
_Five = Annotated[list[float], Field(min_length=5, max_length=5)]
_SURE_RAD = 0.01  # a camera's turn that is less sure than this is not worth keeping


class Learned(Settings):
    version: Literal[1] = 1
    files: str  # a digest of the vehicle's and the camera's file: the values are differences from those
    model: dict[str, float]
    mounting: _Five
    camera: _Five = [0.0] * 5


def load(config: CompanionConfig) -> tuple[ModelPrior | None, CameraFit | None]:
    """Nothing, if it is switched off, or the file is missing, damaged, or for other numbers."""
    path = _path(config)
    try:
        if not (config.keep_learned and path.exists()):
            return None, None
        kept = validate(Learned, read_json(path, 64 << 10), path)
    except (InputError, OSError) as error:
        _log.warning("%s is ignored: %s", path.name, error)
        return None, None
    if kept.files != _digest(config):
        return None, None
    values, unknown = np.array([kept.model.get(name, 0.0) for name in NAMES]), np.full(len(NAMES), np.nan)
    prior = ModelPrior(0.0, np.ones(4), values, unknown, np.array(kept.mounting), unknown[:5], np.zeros(3))
    return prior, CameraFit(0.0, np.array(kept.camera), unknown[:5])


class Keeper:
    """Reads the log's records, and writes the file at each disarming. It must not run in the control loop."""

    def __init__(self, config: CompanionConfig) -> None:
        self._config, self._camera = config, load(config)[1]
        self._model: ModelState | None = None
        self._airborne = False

    def note(self, item: object) -> None:
        if type(item) is ModelState and self._airborne:
            if not ((item.health > 0.0) & (item.health < 1.0)).any():  # a weak rotor is not the vehicle's own
                self._model = item
        elif isinstance(item, CameraFit) and item.sigma[:2].max() < _SURE_RAD:
            self._camera = item
        elif isinstance(item, BoardStatus):
            self._airborne = item.armed and item.airborne
            if self._model and not item.armed and self._config.keep_learned:
                model, self._model = self._model, None
                self._write(model)

    def _write(self, model: ModelState) -> None:
        try:
            kept = Learned(
                files=_digest(self._config),
                model=dict(zip(NAMES, model.learned.tolist(), strict=True)),
                mounting=model.mounting.tolist(),
                camera=self._camera.values.tolist() if self._camera else [0.0] * 5,
            )
            write_whole(_path(self._config), kept.model_dump_json(indent=2) + "\n")
        except (OSError, ValueError) as error:
            _log.warning("what this flight learned is not kept: %s", error)


def _path(config: CompanionConfig) -> Path:
    return user_path(config.backup_file).with_name("learned.json")


def _digest(config: CompanionConfig) -> str:
    camera = config.camera.calibration
    text = config.vehicle.model_dump_json() + (camera.model_dump_json() if camera else "")
    return hashlib.sha256(text.encode()).hexdigest()[:16]
