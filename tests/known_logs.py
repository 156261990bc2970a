"""Small logs for `scan --known`."""

import numpy as np
import pandas as pd

MIXED = {"actor": "account", "time": "time", "counterparty": "payee"}
CREW = [f"a{n:03d}" for n in range(20)]


def crowd(seed, actors=300, rows=1500):
    """Honest accounts, each with a device of its own, that buy popular and rare products at any time."""
    draw = np.random.default_rng(seed)
    who = np.append(np.arange(actors), draw.integers(actors, size=rows - actors))
    return pd.DataFrame(
        {
            "account": [f"a{n:03d}" for n in who],
            "time": pd.Timestamp("2026-03-01") + pd.to_timedelta(draw.integers(30 * 86400, size=rows), "s"),
            "product": [f"p{int(200 * x * x)}" for x in draw.random(rows)],
            "device": [f"d{n}" for n in who],
            "amount": draw.integers(100, 9000, rows) / 100,
        }
    )


def mixed_log(seed):
    """A crew of 20 buys six products in one night. Some pairs share a device, and a fifth of the rows are transfers."""
    draw, log = np.random.default_rng(seed + 1), crowd(seed)
    night = log[log.account.isin(CREW)].sample(frac=0.7, random_state=seed).index
    log.loc[night, "product"] = [f"p{n}" for n in draw.integers(150, 156, len(night))]
    log.loc[night, "time"] = pd.Timestamp("2026-03-10") + pd.to_timedelta(draw.integers(9000, size=len(night)), "s")
    log["device"] = log.device.replace({"d100": "d0", "d101": "d1", "d102": "d1", "d201": "d200"})
    payees = pd.Series([f"a{n:03d}" for n in draw.integers(320, size=len(log))])
    return log.assign(payee=payees.where(draw.random(len(log)) < 0.2, None))
