"""Visual-inertial odometry from a downward frame or event camera."""
