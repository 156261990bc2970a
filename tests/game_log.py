"""Six weeks of a made-up mobile game with a market, in which five abuse operations hide among honest groups.

`origin` names what made each row, and must be hidden from a search. An operation's camouflage carries its origin. The
ordinary play of victims, and of the members of honest groups, is `organic`.

Abuse:

    referral_farm    600 new accounts on 45 emulators, over 12 days. They redeem one of 8 codes, play a few matches and
                     leave. Most use an old version and rented addresses. A quarter have an install id of their own
    chat_spam        120 new or bought accounts, with no device or address in common, post 3 adverts at all hours for
                     9 days. Case, digits and links vary
    card_testing     40 new accounts try 700 or so cards on the 2 cheapest packs, in 3 nights. Most are declined
    takeover         350 established players are VICTIMS of logins from 3 subnets and 10 installs, over 2 days. Where
                     one succeeds, the intruder tends to change the email and give costly items to one of 6 mules,
                     which appear only as `counterparty`
    wash_trading     24 aged accounts sell 5 obscure items to each other at about 8 times the price, for 4 weeks, and
                     also play like anyone else

Honest:

    organic          long-tailed activity and tastes, in the local evening, partly from mobile carriers' addresses
    family           150 homes of 2 to 5 players with one address, and mostly one tablet and one card
    campus           260 students behind one address in the evenings, most with the university's mail
    streamer_fans    500 players sign up within a day with one code. Many repeat a catchphrase and buy one skin
    tournament       400 established players enter on one weekend, play many matches and buy the same potions
    guild            45 players raid on two evenings a week, favour 6 items, and trade them at fair prices
    internet_cafe    130 players on 14 installs behind one address, by day, with their own cards
    outage           up to 300 players of one country meet errors and declined payments for three hours
    collectors       20 veterans trade rare items, with each other and with anyone, at about 1.5 times the price

`price` and `category` follow from `item`, and `country` from `address`. `amount` is what was paid or offered.
`counterparty` is the other player of a sale or a gift. `referral_code` is the code that the player signed up with.
`email` is the address at sign-up, except in the rows that follow an intruder's change.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

ABUSE = {"referral_farm", "chat_spam", "card_testing", "takeover", "wash_trading"}

MINUTE, HOUR, DAY = 60, 3600, 86400
DAYS = 42
MONDAY = np.datetime64("2025-03-03T00:00:00")
FEWEST_EVENTS = 60_000

# Country c has the addresses 10.(20c).0.0 to 10.(20c + 19).255.255.
COUNTRIES = ("US", "BR", "DE", "IN", "ID", "GB", "TR", "JP", "MX", "PL", "VN", "NL")
OFFSETS = (-6, -3, 1, 5, 7, 0, 3, 9, -6, 1, 7, 1)
VERSIONS = ("5.2.1", "5.2.0", "5.1.4", "5.1.0", "5.0.2", "4.9.7", "4.8.3")
MAIL = ("postbox", "mailhub", "skymail", "inbox", "letter", "zipmail", "quickmail", *(f"net{n}" for n in range(40)))
SYLLABLES = [first + second for first in "bdfghjklmnprstvz" for second in ("a", "e", "i", "o", "u", "an", "el", "or")]
CATEGORIES = {"potion": 1.0, "rune": 3.0, "armour": 6.0, "weapon": 8.0, "skin": 10.0, "pet": 15.0}
PACKS = {"gems_80": 0.99, "gems_170": 1.99, "gems_500": 4.99, "gems_1100": 9.99, "gems_2400": 19.99, "gems_6500": 49.99}
GREETINGS = ("gg", "hi", "lol", "thanks", "GG", "good game", "brb", "nice one", "anyone up for a raid?", "wp")
WORDS = """
    the i you a to is my for need who this boss that with anyone team help have so new get how raid level more just
    again map lag good one gems now tonight sell buy heal tank drop quest best cheap free join wait left right tower
    dragon nerf patch win lost close daily chest rank build sword shield trade guild later tomorrow
"""
ADVERTS = (
    "Cheap gems! {n} gems for only ${d}, delivered in minutes at {link}",
    "I got {n} FREE gems from {link} and it still works, use code {d}",
    "Rank boost and rare pets, {d}% off today, {n} happy players: {link}",
)


@dataclass
class Player:
    name: str
    country: int
    address: str
    install: str
    version: str
    email: str
    code: str | None
    card: str
    created: int
    mobile: float  # The share of sessions that go through a carrier.


class Game:
    def __init__(self, seed, players):
        self.random = np.random.default_rng(seed)
        self.draws, self.rows, self.names = [], [], set()
        self.words = WORDS.split()
        self.goods = {name: ("gems", price) for name, price in PACKS.items()}
        for number in self.random.permutation(900):
            category = self.any(list(CATEGORIES))
            price = round(CATEGORIES[category] * self.random.lognormal(0, 0.6), 2)
            self.goods[f"{category}_{number:03d}"] = (category, price)
        self.items = list(self.goods)[len(PACKS) :]  # The most popular come first.
        self.codes = [self.code() for _ in range(1500)]
        self.players = [self.player(self.aged() if self.odds(0.85) else self.day() * DAY) for _ in range(players)]
        for player in self.players:
            if player.created >= 0:
                player.created = self.evening(player, player.created // DAY)
                self.sign_up(player, "organic")
        self.veterans = [player for player in self.players if player.created < 0]

    def unit(self):
        """A number from 0 to 1. NumPy is slow to give them one at a time."""
        if not self.draws:
            self.draws = self.random.random(1 << 16).tolist()
        return self.draws.pop()

    def odds(self, share):
        return self.unit() < share

    def number(self, low, high):
        return low + int(self.unit() * (high - low))

    def any(self, values):
        return values[int(self.unit() * len(values))]

    def popular(self, values, flatness=1.0):
        """A value, with odds that fall as 1 / (its place + flatness)."""
        return values[int(flatness * ((1 + len(values) / flatness) ** self.unit() - 1))]

    def some(self, values, count):
        return [values[at] for at in self.random.permutation(len(values))[:count]]

    def key(self):
        return f"{self.number(0, 1 << 48):012x}"

    def code(self):
        return f"{self.any(SYLLABLES)}{self.any(SYLLABLES)}{self.number(1000, 10000)}".upper()

    def subnet(self, country):
        return f"10.{20 * country + self.number(0, 19)}.{self.number(0, 256)}"

    def host(self, subnet):
        return f"{subnet}.{self.number(1, 255)}"

    def email(self, domain=None):
        name = self.any(SYLLABLES) + self.any(("", ".", "_")) + self.any(SYLLABLES) + self.any(SYLLABLES)
        return f"{name}{self.number(1, 2010) if self.odds(0.6) else ''}@{domain or self.popular(MAIL, 0.3)}.example"

    def day(self):
        return self.number(0, DAYS)

    def aged(self):
        return -DAY - int(900 * DAY * self.unit() ** 1.5)

    def evening(self, player, day):
        local = 19 + 7 * (self.unit() + self.unit() - 1) if self.odds(0.75) else 7 + 16 * self.unit()
        return day * DAY + int((local - OFFSETS[player.country]) % 24 * HOUR)

    def player(self, created, country=None):
        country = self.popular(range(len(COUNTRIES)), 2) if country is None else country
        while (name := f"p{self.number(10**6, 10**7)}") in self.names:
            pass
        self.names.add(name)
        return Player(
            name=name,
            country=country,
            address=self.host(self.subnet(country)),
            install=self.key(),
            version=self.popular(VERSIONS, 0.25),
            email=self.email(),
            code=self.popular(self.codes, 20) if self.odds(0.25) else None,
            card=f"tok_{self.key()}",
            created=created,
            mobile=self.any((0, 0, 0.3, 0.6)),
        )

    def resident(self, country):
        """An established player, who also plays in the ordinary way."""
        self.players.append(self.player(self.aged(), country))
        return self.players[-1]

    def log(self, who, action, time, origin, item=None, amount=None, other=None, text=None):
        category, price = self.goods[item] if item else (None, None)
        card = who.card if action in ("top_up", "top_up_declined") else None
        what = (who.name, action, item, category, price, amount, other, who.address, COUNTRIES[who.country])
        self.rows.append((*what, who.install, who.version, who.email, who.code, card, text, who.created, time, origin))

    def sign_up(self, who, origin):
        self.log(who, "sign_up", who.created, origin)
        if who.code:
            self.log(who, "claim_bonus", who.created + self.number(20, 10 * MINUTE), origin)

    def buy(self, who, time, origin, item):
        self.log(who, "buy", time, origin, item, round(self.goods[item][1] * self.any((1, 1, 1, 2, 3)), 2))

    def sell(self, who, time, origin, item, other, markup=1.0):
        if other is not who and other.created < time:
            amount = round(self.goods[item][1] * markup * (0.7 + 0.6 * self.unit()), 2)
            self.log(who, "sell", time, origin, item, amount, other.name)

    def top_up(self, who, time, origin, declined=0.07, pack=None):
        pack = pack or self.popular(list(PACKS), 2)
        self.log(who, "top_up_declined" if self.odds(declined) else "top_up", time, origin, pack, PACKS[pack])

    def talk(self):
        if self.odds(0.4):
            return self.popular(GREETINGS)
        if self.odds(0.04):
            return f"guide at https://wiki.example/{self.popular(self.items, 6)}"
        return " ".join(self.popular(self.words, 5) for _ in range(self.number(2, 11)))

    def play(self, who, time, origin, favourites=()):
        """One session. Returns the time of its end."""
        if self.odds(who.mobile):
            who = replace(who, address=f"10.{20 * who.country + 19}.0.{self.number(1, 40)}")
        if self.odds(0.04):
            self.log(who, "login_failed", time, origin)
            time += self.number(5, 40)
        self.log(who, "login", time, origin)
        while self.odds(0.72):
            time += self.number(15, 7 * MINUTE)
            item = self.any(favourites) if favourites and self.odds(0.6) else self.popular(self.items, 6)
            draw = self.unit()
            if draw < 0.48:
                self.log(who, "match", time, origin)
            elif draw < 0.66:
                self.log(who, "chat", time, origin, text=self.talk())
            elif draw < 0.84:
                self.buy(who, time, origin, item)
            elif draw < 0.90:
                self.sell(who, time, origin, item, self.any(self.players), 5 if self.odds(0.02) else 1)
            elif draw < 0.915:
                if (friend := self.any(self.veterans)).name != who.name:
                    self.log(who, "gift", time, origin, item, other=friend.name)
            elif draw < 0.98:
                self.top_up(who, time, origin)
            else:
                self.log(who, self.any(("error", "error", "claim_bonus", "change_email")), time, origin)
        return time

    def visit(self, who, origin):
        """One session at a usual hour, once the player has signed up."""
        time = self.evening(who, self.number(max(who.created // DAY, 0), DAYS))
        self.play(who, max(time, who.created + self.number(MINUTE, HOUR)), origin)


def referral_farm(game, origin):
    codes, country = [game.code() for _ in range(8)], COUNTRIES.index("NL")
    subnets = [game.subnet(country) for _ in range(5)]
    emulators = [(game.key(), game.host(game.any(subnets))) for _ in range(45)]
    for _ in range(600):
        install, address = game.any(emulators)
        who = game.player(game.number(9, 21) * DAY + game.number(2 * HOUR, 13 * HOUR))
        who.code, who.mobile = game.popular(codes, 4), 0
        if game.odds(0.75):
            who.install = install
        if game.odds(0.7):
            who.country, who.address = country, address
        if game.odds(0.8):
            who.version = "4.9.7"
        if game.odds(0.5):
            who.email = game.email(game.any(("zipmail", "quickmail")))
        game.sign_up(who, origin)
        for match in range(game.number(2, 5)):
            game.log(who, "match", who.created + (match + 1) * 200 + game.number(0, 90), origin)
        if game.odds(0.15):
            game.visit(who, origin)


def chat_spam(game, origin):
    for _ in range(120):
        start = game.number(22 * DAY, 29 * DAY)
        who = game.player(game.aged() if game.odds(0.4) else start - game.number(HOUR, 3 * DAY))
        if who.created >= 0:
            game.sign_up(who, origin)
        for _ in range(game.number(1, 4)):
            time = start + game.number(0, 2 * DAY)
            game.log(who, "login", time, origin)
            for _ in range(game.number(2, 8)):
                time += game.number(8, 90)
                link = f"{game.any(('gemz', 'gem-depot', 'g3ms'))}.example/{game.key()[:4]}"
                text = game.popular(ADVERTS).format(n=game.number(10, 100) * 100, d=game.number(5, 60), link=link)
                text = game.any((str, str, str.lower, str.upper))(text) + "!" * game.number(0, 3)
                game.log(who, "chat", time, origin, text=text if game.odds(0.85) else game.talk())
        if game.odds(0.4):
            game.visit(who, origin)


def card_testing(game, origin):
    installs = [game.key() for _ in range(9)]
    for _ in range(40):
        who = game.player(game.any((6, 17, 33)) * DAY + game.number(7 * HOUR, 10 * HOUR), COUNTRIES.index("US"))
        if game.odds(0.6):
            who.install = game.any(installs)
        game.sign_up(who, origin)
        time = game.play(who, who.created + MINUTE, origin) if game.odds(0.4) else who.created + MINUTE
        for _ in range(game.number(6, 34)):
            time += game.number(10, 100)
            if game.odds(0.88):
                who.card = f"tok_{game.key()}"
            if game.odds(0.15):
                who.address = game.host(game.subnet(who.country))
            game.top_up(who, time, origin, 0.8, game.any(("gems_80", "gems_80", "gems_170", None)))


def takeover(game, origin):
    networks = [(country, game.subnet(country)) for country in map(COUNTRIES.index, ("VN", "DE", "US"))]
    installs = [game.key() for _ in range(10)]
    mules = [game.player(game.aged()).name for _ in range(6)]
    costly = [item for item in game.items[:400] if game.goods[item][1] > 12]
    for victim in game.some(game.veterans, 350):
        country, subnet = game.any(networks)
        who = replace(
            victim,
            country=country,
            address=game.host(subnet if game.odds(0.85) else game.subnet(country)),
            install=game.any(installs) if game.odds(0.7) else game.key(),
            version=game.any(("5.1.4", "5.1.4", "5.2.1")),
        )
        time, opened = game.number(30 * DAY, 32 * DAY), game.odds(0.55)
        for _ in range(game.number(0, 2) if opened else game.number(1, 4)):
            game.log(who, "login_failed", time, origin)
            time += game.number(3, 60)
        if not opened:
            continue
        game.log(who, "login", time, origin)
        if game.odds(0.6):
            time += game.number(20, 90)
            who.email = game.email("quickmail")
            game.log(who, "change_email", time, origin)
        for _ in range(game.number(0, 5)):
            time += game.number(10, 60)
            game.log(who, "gift", time, origin, game.any(costly), other=game.any(mules))


def wash_trading(game, origin):
    ring, items = [game.player(game.aged() - 200 * DAY) for _ in range(24)], game.some(game.items[500:], 5)
    for who in game.some(ring, 6):
        who.card = ring[0].card
    for _ in range(230):
        (one, other), item = game.some(ring, 2), game.any(items)
        time = game.evening(one, game.number(8, 36))
        game.log(one, "login", time - game.number(20, 300), origin)
        game.sell(one, time, origin, item, other if game.odds(0.9) else game.any(game.veterans), 8)
        if game.odds(0.6):
            game.sell(other, time + game.number(2 * MINUTE, 3 * HOUR), origin, item, game.any(ring), 8)
    for who in ring:
        for _ in range(game.number(2, 10)):
            game.visit(who, origin)


def family(game, origin):
    for _ in range(150):
        parent = game.resident(None)
        members = [parent, *(game.resident(parent.country) for _ in range(game.number(1, 5)))]
        for who in members:
            who.address = parent.address
            if game.odds(0.7):
                who.install, who.version = parent.install, parent.version
            if game.odds(0.8):
                who.card = parent.card
            if who is not parent and game.odds(0.3):
                who.email = parent.email.replace("@", f"+{game.any(SYLLABLES)}@")
            for _ in range(game.number(1, 4)):
                game.visit(who, origin)


def campus(game, origin):
    country = COUNTRIES.index("GB")
    address = game.host(game.subnet(country))
    for _ in range(260):
        student = game.resident(country)
        if game.odds(0.6):
            student.email = game.email("university")
        for _ in range(game.number(1, 6)):
            time = game.day() * DAY + game.number(18 * HOUR, 24 * HOUR)
            game.play(replace(student, address=address, mobile=0), time, origin)


def streamer_fans(game, origin):
    code, skin = game.code(), next(item for item in game.items[150:] if item.startswith("skin"))
    for _ in range(500):
        who = game.player(15 * DAY + 19 * HOUR + int(22 * HOUR * game.unit() ** 3), 0 if game.odds(0.5) else None)
        who.code, who.version = code, VERSIONS[0] if game.odds(0.9) else who.version
        game.players.append(who)
        game.sign_up(who, origin)
        time = game.play(who, who.created + MINUTE, origin)
        if game.odds(0.35):
            game.log(who, "chat", time + 20, origin, text=game.any(("Moss sent me", "moss sent me!", "MOSS ARMY")))
        if game.odds(0.3):
            game.buy(who, time + 90, origin, skin)


def tournament(game, origin):
    potions = [item for item in game.items if item.startswith("potion")][2:6]
    for who in game.some(game.veterans, 400):
        time = 26 * DAY + game.number(13 * HOUR, 15 * HOUR)
        game.log(who, "enter_tournament", time, origin, amount=2.0)
        for day in range(game.number(1, 3)):
            now = game.play(who, time + day * DAY + MINUTE, origin, potions)
            for _ in range(game.number(1, 5)):
                now += game.number(5 * MINUTE, 20 * MINUTE)
                game.log(who, "match", now, origin)
            if game.odds(0.5):
                game.buy(who, now + 30, origin, game.any(potions))


def guild(game, origin):
    members = [game.resident(COUNTRIES.index("DE") if game.odds(0.7) else None) for _ in range(45)]
    items = game.some(game.items[60:500], 6)
    for day in (day for day in range(DAYS) if day % 7 in (2, 6)):
        for who in game.some(members, game.number(20, 36)):
            time = game.play(who, day * DAY + 19 * HOUR + game.number(0, 40 * MINUTE), origin, items)
            if game.odds(0.2):
                game.sell(who, time + MINUTE, origin, game.any(items), game.any(members))


def internet_cafe(game, origin):
    country = COUNTRIES.index("ID")
    address, seats = game.host(game.subnet(country)), [game.key() for _ in range(14)]
    for _ in range(130):
        customer = game.resident(country)
        for _ in range(game.number(1, 6)):
            who = replace(customer, address=address, install=game.any(seats), version="5.1.4", mobile=0)
            game.play(who, game.day() * DAY + game.number(3 * HOUR, 14 * HOUR), origin)


def outage(game, origin):
    for who in game.some([who for who in game.veterans if COUNTRIES[who.country] == "BR"], 300):
        time = 19 * DAY + game.number(21 * HOUR, 24 * HOUR)
        for _ in range(game.number(1, 7)):
            time += game.number(5, 3 * MINUTE)
            if game.odds(0.12):
                game.top_up(who, time, origin, 0.9)
            else:
                game.log(who, game.any(("error", "error", "login_failed")), time, origin)
        if game.odds(0.5):
            game.play(who, 20 * DAY + game.number(20 * MINUTE, 2 * HOUR), origin)


def collectors(game, origin):
    members, rare = game.some(game.veterans, 20), game.some(game.items[400:], 60)
    for _ in range(300):
        who = game.any(members)
        time = game.play(who, game.evening(who, game.day()), origin, rare)
        game.sell(
            who, time + MINUTE, origin, game.any(rare), game.any(members if game.odds(0.35) else game.veterans), 1.5
        )


def game_log(seed: int = 0, events: int = 120_000) -> pa.Table:
    """Exactly `events` rows, in order of time. The groups keep their sizes, and ordinary play makes up the rest."""
    if events < FEWEST_EVENTS:
        raise ValueError(f"events must be at least {FEWEST_EVENTS:,}, to leave room for ordinary play")
    game = Game(seed, events // 14)
    honest = (family, campus, streamer_fans, tournament, guild, internet_cafe, outage, collectors)
    for group in (*honest, referral_farm, chat_spam, card_testing, takeover, wash_trading):
        group(game, group.__name__)
    keenest = game.some(game.players, len(game.players))
    while len(game.rows) < events:
        game.visit(game.popular(keenest, len(keenest) / 25), "organic")

    names = ["player", "action", "item", "category", "price", "amount", "counterparty", "address", "country"]
    names += [
        "install_id",
        "app_version",
        "email",
        "referral_code",
        "payment_token",
        "chat",
        "created",
        "time",
        "origin",
    ]
    columns = dict(zip(names, zip(*game.rows[:events], strict=True), strict=True))
    for name in ("created", "time"):
        columns[name] = MONDAY + np.array(columns[name]).astype("timedelta64[s]")
    ids = [f"e{number:08x}" for number in game.random.choice(1 << 32, events, replace=False).tolist()]
    return pa.table({"event_id": ids, **columns}).sort_by("time")
