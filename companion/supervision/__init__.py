"""Whether a rotor has failed, which phase the flight is in, and where to go."""
