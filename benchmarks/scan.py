"""`dcube scan`, with its default options: how well it ranks the actors of real and made-up logs, and how fast."""

import statistics
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import dcube_spark as dc
from baselines import BASELINES
from harness import DCUBE, READ_PARQUET, SHARED, heading, main, row, timed
from labelled import LOGS, recall_at, top_precision

sys.path += [str(SHARED), str(Path(__file__).parents[1] / "tests")]
sys.dont_write_bytecode = True
warnings.simplefilter("ignore", dc.DCubeWarning)
SEEDS = range(100, 110)
_STORIES = "households office_nat corp_browser flash_sale qa_team device_farm promo_abuse cred_stuffing one_star_attack"


def ranked(log):
    """The table of actors, indexed by actor, without those that have no label."""
    actors = dc.actors(dc.scan(log.frame, **log.keywords, quiet=True)).to_pandas().set_index(log.keywords["actor"])
    return actors[actors.index.isin(log.abusive.index)]


def percent(share):
    return "" if np.isnan(share) else f"{share:.1%}"


def labelled(data, options):
    """Recall is the largest share of the abusive actors that is named at the precision given."""
    methods = ["scan", *(baseline.__name__ for baseline in BASELINES)]
    own = "scan: recall at 80%", "At 95%", "Top-K precision", "Actors in strong cases", "Abusive among them"
    heading("Log", "Abusive actors", *(f"{method}: recall at 90%" for method in methods), *own)
    for name, load in LOGS.items():
        log = load()
        actors, abusive = ranked(log), log.abusive
        rankings = [actors.risk, *(baseline(log) for baseline in BASELINES)]
        shares = [abusive.mean(), *(recall_at(scores, abusive, 0.9) for scores in rankings)]
        shares += [recall_at(actors.risk, abusive, precision) for precision in (0.8, 0.95)]
        shares.append(top_precision(actors.risk, abusive))
        strong = abusive.loc[actors.index[actors.strong.eq(True)]]
        row(name, *map(percent, shares), f"{len(strong):,}", percent(strong.mean()))


def marketplace(data, options):
    from marketplace import ABUSE, marketplace

    logs = (marketplace(seed).drop(columns="label") for seed in SEEDS)
    _scenario(logs, "account", "event_time", sorted(ABUSE), staff=["qa_team"])


def game(data, options):
    from game_log import ABUSE, game_log

    _scenario((game_log(seed).to_pandas() for seed in SEEDS), "player", "time", sorted(ABUSE), staff=[])


def _scenario(logs, actor, time, operations, staff):
    """An operation's cases are the strong ones of which it makes up most. Its recall and purity are its largest's."""

    def strong(frame):
        cases = dc.scan(frame.drop(columns="origin"), actor, time, quiet=True).blocks
        return [(set(case.values[actor]), case.victims) for case in cases if case.strong]

    found, honest, clean, shuffled = defaultdict(list), [], [], []
    for log in logs:
        cases, planted = strong(log), {name: set(log[actor][log.origin == name]) for name in (*operations, *staff)}
        for name in operations:
            own = [members for members, _ in cases if 2 * len(members & planted[name]) > len(members)]
            best = max(own, key=len, default=set())
            right = len(best & planted[name])
            found[name].append((len(own), right / len(planted[name]), right / len(best) if best else np.nan))
        named = set().union(*(members for members, are_victims in cases if not are_victims))
        named -= set().union(*(planted[name] for name in staff))
        honest.append(len(named.difference(*planted.values())) / max(len(named), 1))
        clean.append(len(strong(log[~log.origin.isin(planted)])))
        random = np.random.default_rng(0)
        shuffled.append(len(strong(pd.DataFrame({c: log[c].array.take(random.permutation(len(log))) for c in log}))))
    heading("Operation", "Logs in which it is strong", "And one case", "Lowest recall", "Mean recall", "Lowest purity")
    for name, own in found.items():
        counts, recalls, purities = pd.DataFrame(own).T.to_numpy()
        shares = recalls.min(), recalls.mean(), pd.Series(purities).min()
        row(name, int((counts > 0).sum()), int((counts == 1).sum()), *map(percent, shares))
    print(f"\nAt most {percent(max(honest))} of the actors in strong cases are honest, in {len(honest)} logs.")
    print(f"Strong cases without the abuse: {sum(clean)}. With each column shuffled: {sum(shuffled)}.")


def speed(data, options):
    small, large = (_marketplace_file(data, events) for events in (3_000_000, 30_000_000))
    scan = ["scan", "--actor", "account", "--time", "event_time", "--json"]
    pairs = [
        (float(timed(sys.executable, "-c", READ_PARQUET, small).out), timed(*DCUBE, *scan, small)) for _ in range(5)
    ]
    reading, seconds = (statistics.median(some) for some in zip(*((r, run.seconds) for r, run in pairs), strict=True))
    heading("Events", "--memory", "Seconds", "Ratio", "Peak MB", "Strong cases")

    def show(events, memory, run, taken, ratio):
        row(events, memory, taken, ratio, f"{run.megabytes:,.0f}", sum(case["strong"] for case in run.blocks))

    show("3 million", "Default", pairs[0][1], seconds, f"{seconds / reading:.1f} times pyarrow's {reading:.2f} s")
    for memory in ("Default", "2GB", "1GB"):
        run = timed(*DCUBE, *scan, large, *(["--memory", memory] if memory != "Default" else []))
        show("30 million", memory, run, run.seconds, f"{run.seconds / seconds:.1f} times the first")


class _Rows:
    """Takes the marketplace's rows as its list does, but keeps them in tables: 30 million tuples would not fit."""

    def __init__(self, columns):
        self.columns, self.tables, self.waiting = columns, [], []

    def __len__(self):
        return len(self.tables) * 100_000 + len(self.waiting)

    def append(self, event):
        self.waiting.append(event)
        if len(self.waiting) == 100_000:
            self.flush()

    def flush(self):
        if self.waiting:
            self.tables.append(pa.table(list(map(list, zip(*self.waiting, strict=True))), names=self.columns))
        self.waiting = []


def _marketplace_file(data, events):
    """The marketplace's log under seed 7. The larger one takes ten minutes to make."""
    import marketplace as shared

    path = data.folder / f"marketplace-{events}.parquet"
    if not path.exists():
        market = shared.Market(7)
        market.rows = rows = _Rows(shared.COLUMNS)
        for story in _STORIES.split():
            getattr(market, story)()
        market.organic(events)
        rows.flush()
        log = pa.concat_tables(rows.tables, promote_options="default").drop_columns("origin")
        log = log.filter(pc.less(log["event_time"], shared.DAYS * shared.DAY)).sort_by("event_time")
        for name in ("signup_time", "event_time"):
            times = pc.add(log[name], int(shared.START.timestamp())).cast(pa.timestamp("s")).cast(pa.timestamp("us"))
            log = log.set_column(log.schema.get_field_index(name), name, times)
        pq.write_table(log, path)
    return path


if __name__ == "__main__":
    main(__doc__, [labelled, marketplace, game, speed])
