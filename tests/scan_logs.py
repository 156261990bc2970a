"""Small logs for `scan`, which makes many passes however few the rows are."""

from functools import cache

import numpy as np
import pandas as pd

from dcube_spark.synthetic.shop import shop_log

ROLES = {"actor": "account", "time": "time"}
GANG = sorted(f"g{n}" for n in range(30))


@cache
def _corner():
    shop = shop_log()
    log, (farm, victims) = shop.table.to_pandas(), shop.planted.values()
    others = sorted(set(log.account) - {*farm, *victims})
    log = log[log.account.isin([*farm[:20], *victims[:40], *others[:400]])].reset_index(drop=True)
    return log.astype({"stars": "Int64"}), farm[:20], victims[:40]


def small_shop():
    """The rows of 460 of the shop's accounts: 20 of its review farm, 40 of its victims, and 400 others."""
    return _corner()[0].copy()


def farm():
    return list(_corner()[1])


def victims():
    return list(_corner()[2])


def numbered(log, first=0):
    """The log with its accounts numbered in the order that they come."""
    return log.assign(account=pd.factorize(log.account)[0] + first)


def apart(log, columns=("signed_up",)):
    """The log without these columns, and the profiles that have them."""
    return log.drop(columns=list(columns)), log.groupby("account", as_index=False)[list(columns)].first()


def gang_log():
    """It needs few passes. Among 400 accounts, 30 share two devices, a plan and the hour that they signed up."""
    draw = np.random.default_rng(0)
    born = pd.Timestamp("2024-01-01") + pd.to_timedelta(draw.integers(700 * 86400, size=370), "s")
    rows = [(f"u{n}", f"d{n}", f"plan{draw.integers(4)}", str(born[n])) for n in range(370)]
    rows += [(f"g{n}", f"shared{n % 2}", "trial", f"2025-03-01 10:{n:02d}:00") for n in range(30)]
    return pd.DataFrame(rows * 2, columns=["account", "device", "plan", "signed_up"])


def strong_cases(result):
    """The verdict and the actors of each strong case, in an order that their risks do not affect."""
    return sorted((case.verdict, sorted(case.values[result.dims[0]])) for case in result.blocks if case.strong)


def as_planted():
    return [("strong", farm()), ("victims", victims())]
