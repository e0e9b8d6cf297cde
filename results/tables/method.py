"""How each experiment was run, and which are not complete."""

from collections import Counter

from results.experiments.catalogue import EXPERIMENTS
from results.figures import table
from results.store import Store


def experiments(store: Store) -> str:
    rows = (
        (f"`{name}`", len(found.rows) if (found := store.read(name)) else 0, each.how)
        for name, each in EXPERIMENTS.items()
    )
    return table(("experiment", "runs", "method, mostly as a command of `spinhold-sitl`"), rows)


def gaps(store: Store) -> str:
    stored = {name: store.read(name) for name in EXPERIMENTS}
    codes = Counter(each.code for each in stored.values() if each)
    usual = max(codes, key=codes.__getitem__, default=None)
    short = [f"`{name}`" for name, each in stored.items() if not each or len(each.rows) < each.planned]
    other = [f"`{name}`" for name, each in stored.items() if each and each.code != usual]
    lines = (
        f"**Not yet at their full size:** {', '.join(short)}." * bool(short),
        f"**Measured on another state of the code than the rest:** {', '.join(other)}." * bool(other),
    )
    return "\n\n".join(filter(None, lines)) or "All of it was measured on one state of the code."
