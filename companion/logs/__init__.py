"""Flight logs, recordings of other tools, replay and reports."""
