"""`spinhold calibrate`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from companion.cli.options import (
    OptionalConfig,
    RecordingArgument,
    TopicOption,
    load_if_given,
    named_topics,
    say,
)


def calibrate(
    file: RecordingArgument,
    config: OptionalConfig = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    imu_topic: TopicOption = "",
    image_topic: TopicOption = "",
    range_topic: TopicOption = "",
    events_topic: TopicOption = "",
) -> None:
    """Estimate the IMU's lever arm, and more where the recording allows."""
    from companion.analysis.calibrate import calibrate as run

    topics = named_topics(imu=imu_topic, image=image_topic, range=range_topic, events=events_topic)
    result = run(file, load_if_given(config), topics)
    say((f"warning: {file}: {line}" for line in result.problems), err=True)
    if as_json:
        typer.echo(json.dumps({"version": 1, **asdict(result)}, allow_nan=False))
        return
    say([*result.findings, *(f"not observed: {line}" for line in result.not_observed)])
    say(f"assumed: {line}" for line in result.assumed)
    for name, keys in (("vehicle", result.vehicle), ("camera", result.camera)):
        if keys:
            say(
                [
                    "",
                    f"# Paste into the {name}'s file:",
                    *(f"{key}: {_yaml(value)}" for key, value in keys.items()),
                ]
            )


def _yaml(value: object) -> str:
    """With no exponent: YAML 1.1 takes 1e-05 for text."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return f"{value:.9f}".rstrip("0").removesuffix(".")
