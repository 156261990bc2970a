"""The ranking by ties to known abusers, in plain Python, for a log with the columns of `known_logs.mixed_log`.

It follows the manual's description, and shares no code with the product.
"""

import math
from collections import Counter, defaultdict

VOTE = 2**20


def rows_of(frame):
    """Each distinct row as its sender sees it, and as its receiver does."""
    rows = set()
    for row in frame.itertuples():
        second = int(row.time.timestamp())
        payee = row.payee if isinstance(row.payee, str) and row.payee != row.account else None
        rows.add((row.account, second, row.product, row.device, row.amount, payee, None))
        if payee:
            rows.add((payee, second, None, None, None, None, row.account))
    names = "actor", "time", "product", "device", "amount", "receiver", "sender"
    rows = [dict(zip(names, row, strict=True)) for row in rows]
    firsts = {row["actor"]: row["time"] for row in sorted(rows, key=lambda row: -row["time"])}
    return [row | {"hour": row["time"] // 3600 % 24, "first": firsts[row["actor"]]} for row in rows]


def votes_by(rows, key):
    counts = defaultdict(Counter)
    for row in rows:
        if key(row) is not None:
            counts[row["actor"]][key(row)] += 1
    return {actor: {k: n * VOTE // own.total() for k, n in own.items()} for actor, own in counts.items()}


def totals(votes, weights=None):
    sums = Counter()
    for actor, own in votes.items():
        for key, vote in own.items():
            sums[key] += vote * (1 if weights is None else weights.get(actor, 0))
    return sums


def comparisons(rows):
    """Each one's kind, whether it is "alike", "identifying" or "direct", and everyone's votes."""
    for name, kind in [("time", "when"), ("first", "when"), ("amount", "how")]:
        usual = totals(votes_by(rows, lambda row, name=name: row[name]))
        for ranges in (7, 61, 509):
            below, range_of = 0, {None: None}
            for value in sorted(usual):
                range_of[value] = math.floor((below + usual[value] / 2) * ranges / (usual.total() + 1))
                below += usual[value]
            yield kind, "alike", votes_by(rows, lambda row, name=name, range_of=range_of: range_of[row[name]])
    yield "when", "alike", votes_by(rows, lambda row: row["first"] // 86400)
    yield "how", "alike", votes_by(rows, lambda row: row["hour"])
    yield "who", "identifying", votes_by(rows, lambda row: row["device"])
    for name, kind in [("product", "what"), ("receiver", "party"), ("sender", "party")]:
        plain = votes_by(rows, lambda row, name=name: row[name])
        yield kind, "alike", plain
        if kind == "party":
            yield kind, "direct", plain
        for span in (600, 86400):
            yield kind, "alike", votes_by(rows, lambda row, n=name, s=span: row[n] and (row[n], row["time"] // s))


def evidence(way, votes, suspects):
    everyone, theirs, found = totals(votes), totals(votes, suspects), {}
    weight = sum(w for actor, w in suspects.items() if actor in votes or way == "direct")
    for actor, own in votes.items():
        mine, logs = suspects.get(actor, 0), {}
        for key, vote in own.items():
            if way == "direct":
                above, below = suspects.get(key, 0) * VOTE, everyone[key]
            else:
                above, below = theirs[key] - mine * vote, everyone[key] - vote
            lift = (above / max(weight - mine, 1)) / (max(below, 1) / (len(votes) - 1))
            if lift > 1:
                logs[key] = math.log(lift)
        if way == "alike":
            total = sum(log * math.sqrt(own[key] / VOTE) for key, log in logs.items())
            found[actor] = total * math.sqrt(min(25 / len(own), 1))
        else:
            found[actor] = max(max(logs.values()) + math.log(len(logs) / len(own)), 0) if logs else 0
    return found


def weight_of(kind, way, votes, known):
    if way != "alike":
        return 1
    steps = {actor: math.ceil(64 * nats) for actor, nats in evidence(way, votes, known).items()}
    theirs = [steps[actor] for actor in known if actor in steps]
    least = 0.5 if kind == "what" else 0.02
    if len(theirs) < 2:
        return max(0.3, least) ** 2
    ahead = sum((own > other) - (own < other) for own in theirs for other in steps.values()) / len(steps)
    return max((ahead + 0.3) / (len(theirs) + 1), least) ** 2


def one_round(compared, weights, suspects):
    best = defaultdict(Counter)
    for (kind, way, votes), weight in zip(compared, weights, strict=True):
        for actor, nats in evidence(way, votes, suspects).items():
            best[actor][kind] = max(best[actor][kind], weight * nats)
    return Counter({actor: kinds.total() for actor, kinds in best.items()})


def risks(frame, known):
    compared, known = list(comparisons(rows_of(frame))), dict.fromkeys(known, 1)
    halves = [weight_of(*comparison, known) / 2 for comparison in compared]
    first = one_round(compared, [h if c[1] == "alike" else 1 for c, h in zip(compared, halves, strict=True)], known)
    others = sorted((actor for actor in +first if actor not in known), key=lambda actor: (-first[actor], actor))
    closest = {a: math.ceil(1024 * (first[a] / first[others[0]]) ** 2) for a in others[: max(50, len(known))]}
    nats = first + one_round(compared, halves, closest)
    return {actor: own / (own + 4) for actor, own in nats.items()} | known
