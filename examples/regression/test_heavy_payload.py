"""For what a scenario file cannot say, the `spinhold_fly` fixture gives the flight's summary."""


def test_a_payload_that_the_companion_was_not_told_of(spinhold_fly, spinhold_autopilot):
    keys = {"task": "land", "vehicle": "paper", "companion.vehicle.mass_kg": 0.85}
    summary = spinhold_fly(overrides=keys, autopilot=spinhold_autopilot)
    assert summary.detected_s - summary.failure_s < 0.06
