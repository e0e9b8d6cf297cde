"""From a position reference to the thrusts of three rotors."""
