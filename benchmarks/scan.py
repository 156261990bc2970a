"""`dcube scan`, with its default options: how well it ranks the actors of real logs, beside three baselines."""

import argparse

import numpy as np

import dcube_spark as dc
from baselines import BASELINES
from harness import heading, row
from labelled import LOGS, recall_at, top_precision


def ranked(log):
    """The table of actors, indexed by actor, without those that have no label."""
    actors = dc.actors(dc.scan(log.frame, **log.keywords, quiet=True)).to_pandas().set_index(log.keywords["actor"])
    return actors[actors.index.isin(log.abusive.index)]


def percent(share):
    return "" if np.isnan(share) else f"{share:.1%}"


def labelled(options):
    """Recall is the largest share of the abusive actors that is named at the precision given."""
    methods = ["scan", *(baseline.__name__ for baseline in BASELINES)]
    own = "scan: recall at 80%", "At 95%", "Top-K precision", "Actors in strong cases", "Abusive among them"
    heading("Log", "Abusive actors", *(f"{method}: recall at 90%" for method in methods), *own)
    for name in options.logs:
        log = LOGS[name]()
        actors, abusive = ranked(log), log.abusive
        rankings = [actors.risk, *(baseline(log) for baseline in BASELINES)]
        shares = [abusive.mean(), *(recall_at(scores, abusive, 0.9) for scores in rankings)]
        shares += [recall_at(actors.risk, abusive, precision) for precision in (0.8, 0.95)]
        shares.append(top_precision(actors.risk, abusive))
        strong = abusive.loc[actors.index[actors.strong.eq(True)]]
        row(name, *map(percent, shares), f"{len(strong):,}", percent(strong.mean()))


def main(cases):
    """Run the cases named on the command line, or all of them, on the logs named, or all of them."""
    by_name = {case.__name__: case for case in cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"cases ({', '.join(by_name)}) and logs ({', '.join(LOGS)})")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in by_name and name not in LOGS]:
        parser.error(f"no such case or log: {', '.join(unknown)}")
    options.logs = [name for name in options.names if name in LOGS] or list(LOGS)
    for name in [name for name in options.names if name in by_name] or by_name:
        by_name[name](options)


if __name__ == "__main__":
    main([labelled])
