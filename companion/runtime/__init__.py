"""All that touches the world: the app, its processes, real time and the camera."""
