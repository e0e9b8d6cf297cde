"""The yardstick: the best that any commands could do after a failure. It knows the truth, and never flies."""
