"""`make results`: flies what is behind the published figures, and writes `docs/results.md` from it."""
