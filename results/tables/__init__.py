"""Each function here gives one block of the page, from what was measured."""
