"""Filters that earlier releases flew. They stay for programs that import them, and nothing here flies."""
