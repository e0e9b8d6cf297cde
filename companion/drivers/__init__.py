"""The live cameras, and the link to the board. `companion.drivers.camera.Camera` is the way to a camera."""
