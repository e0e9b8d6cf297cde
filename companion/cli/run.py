"""`spinhold run`."""

from companion.cli.options import ConfigOption


def run(config: ConfigOption) -> None:
    """Guard the vehicle: watch for a failed rotor, take over, and land."""
    from companion.config.files import load_config
    from companion.runtime import launcher

    launcher.run(load_config(config))
