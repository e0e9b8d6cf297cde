"""`spinhold compile`."""

import typer


def compile_kernels() -> None:
    """Compile all that flies, so that a start takes seconds. Run it once after each install or upgrade."""
    from pathlib import Path

    from companion.config.files import build_config
    from companion.runtime.startup import prepare_control, prepare_vision

    for kind, calibration in (("frames", "bluefox"), ("events", "davis346")):
        typer.echo(f"compiling for {kind}...")
        # Kernels are the same for every vehicle and lens. The paper's filter only adds its own.
        keys = {"vehicle": "paper", "camera": {"kind": kind, "calibration": calibration}}
        config = build_config(keys | {"estimation": {"attitude": "paper"}}, "spinhold compile", Path())
        prepare_control(config)
        prepare_vision(config)
    typer.echo("compiled")
