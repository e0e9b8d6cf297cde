"""Live cameras. `companion.devices.camera.open_camera` is the way in."""
