"""A small web shop's event log with two planted abuse operations, for the demo."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array

_GOODS = ("kettle", "lamp", "charger", "blender", "backpack", "earbuds", "tent", "toaster", "pillow", "drone")
_EVENTS = {"login": 0.25, "login_failed": 0.02, "view": 0.52, "order": 0.13, "review": 0.08}
_START = np.datetime64("2025-03-03T00:00:00")
_HOUR, _DAY, _DAYS = 3600, 86400, 28
_HONEST, _HOUSED, _STAFF, _FARMED, _VICTIMS = 2940, 600, 80, 60, 300


@dataclass(frozen=True)
class ShopLog:
    table: pa.Table
    planted: dict[str, list[str]]


def shop_log(seed: int = 0) -> ShopLog:
    """Four weeks of a shop, in order of time. Honest households and an office share addresses too.

    In the "review farm", 60 new accounts on 5 devices give five stars to 6 obscure products. In "credential stuffing",
    one /24 tries the passwords of 300 established accounts within two hours. Those accounts are its victims.
    """
    random = np.random.default_rng(seed)
    size = _HONEST + _FARMED

    def tokens(prefix: str, count: int) -> Array:
        return np.char.mod(f"{prefix}-%08x", random.choice(1 << 32, count, replace=False))

    def popular(values: Array, count: int, flatness: int) -> Array:
        weights = 1 / (np.arange(len(values)) + flatness)
        return random.choice(values, count, p=weights / weights.sum())

    names = np.char.mod("user%05d", random.choice(100_000, size, replace=False))
    goods = np.char.add(random.choice(_GOODS, 400), np.char.mod("-%03d", random.permutation(400)))
    ips = np.array([f"10.{a}.{b}.{c}" for a, b, c in random.integers(1, 255, (size, 3)).tolist()])
    devices, cards = tokens("dev", size), tokens("card", size)
    born = random.integers(-900 * _DAY, 0, size)
    newcomers = random.choice(_HONEST, 250, replace=False)
    born[newcomers] = random.integers((_DAYS - 2) * _DAY, size=len(newcomers))
    # The first accounts live in households. They share the address, and often the device and card, of one member.
    homes = np.sort(random.integers(_HOUSED // 3, size=_HOUSED))
    for column, share in ((ips, 1.0), (devices, 0.4), (cards, 0.6)):
        sharing = np.flatnonzero(random.random(_HOUSED) < share)
        column[sharing] = column[np.searchsorted(homes, homes[sharing])]
    farm = np.arange(_HONEST, size)
    devices[farm] = random.choice(devices[farm[:5]], _FARMED)
    born[farm] = random.integers(9 * _DAY, 12 * _DAY, _FARMED)

    def rows(who: Array, **given: Array) -> dict[str, Array]:
        """An ordinary row for each of `who`, but for the columns that are given."""
        days = random.integers(np.maximum(born[who] // _DAY + 1, 0), _DAYS)
        return {
            "who": who,
            "event": random.choice(list(_EVENTS), len(who), p=list(_EVENTS.values())),
            "product": popular(goods, len(who), 10),
            "stars": random.choice([1, 2, 3, 4, 5], len(who), p=[0.1, 0.07, 0.13, 0.28, 0.42]),
            "ip": ips[who],
            "device": devices[who],
            "time": days * _DAY + (random.normal(17, 4, len(who)) % 24 * _HOUR).astype(np.int64),
            **given,
        }

    honest = rows(np.concatenate([np.arange(_HONEST), popular(random.permutation(_HONEST), 15_900, 300)]))
    days, hours = honest["time"] // _DAY, honest["time"] % _DAY // _HOUR
    at_work = (honest["who"] >= _HONEST - _STAFF) & (days % 7 < 5) & (hours >= 8) & (hours < 19)
    honest["ip"] = np.where(at_work, "192.0.2.10", honest["ip"])

    paid, product = np.nonzero(random.random((_FARMED, 6)) < 0.85)
    when = random.integers(13 * _DAY, 17 * _DAY, len(paid))
    praise = rows(
        farm[paid],
        event=np.full(len(paid), "review"),
        product=goods[-6:][product],
        stars=np.full(len(paid), 5),
        time=when,
    )

    victims = random.choice(np.flatnonzero(born < -30 * _DAY), _VICTIMS, replace=False)
    tried = np.repeat(victims, random.integers(1, 4, _VICTIMS))
    stuffing = rows(
        tried,
        event=np.where(random.random(len(tried)) < 0.04, "login", "login_failed"),
        ip=np.char.mod("203.0.113.%d", random.integers(1, 255, len(tried))),
        device=tokens("dev", len(tried)),
        time=22 * _DAY + random.integers(2 * _HOUR, 4 * _HOUR, len(tried)),
    )

    # The farm's accounts do a few ordinary things too, as camouflage.
    parts = [honest, praise, rows(np.repeat(farm, 3)), stuffing]
    log = {name: np.concatenate([part[name] for part in parts]) for name in honest}
    who, event = log["who"], log["event"]
    columns = {
        "account": names[who],
        "event": event,
        "product": pa.array(log["product"], mask=np.isin(event, ["login", "login_failed"])),
        "stars": pa.array(log["stars"], mask=event != "review"),
        "ip": log["ip"],
        "device": log["device"],
        "card": pa.array(cards[who], mask=event != "order"),
        "signed_up": np.datetime_as_string(_START + born.astype("timedelta64[s]"))[who],
        "time": np.datetime_as_string(_START + log["time"].astype("timedelta64[s]")),
    }
    planted = {"review farm": sorted(names[farm].tolist()), "credential stuffing": sorted(names[victims].tolist())}
    return ShopLog(pa.table(columns).sort_by("time"), planted)
