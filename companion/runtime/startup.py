"""Gets a process ready to fly: everything compiled, and no library running threads of its own."""

from companion.config import CompanionConfig
from companion.runtime.rehearsal import rehearse

_prepared: set[str] = set()


def prepare_process(config: CompanionConfig) -> None:
    """For a process that runs both control and vision."""
    key = config.model_dump_json(include={"camera", "vision", "control"})
    if key not in _prepared:
        prepare_control(config)
        prepare_vision(config)
        _prepared.add(key)


def prepare_control(config: CompanionConfig) -> None:
    rehearse(config)


def prepare_vision(config: CompanionConfig) -> None:
    """Its imports are here, so that the control loop's own process never loads them."""
    import cv2

    from companion.vision.odometry import warm_up

    cv2.setNumThreads(0)
    if config.camera.kind != "none":
        warm_up(config)
