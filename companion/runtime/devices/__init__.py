"""Live cameras. `companion.devices.camera.Camera` is the way in."""
