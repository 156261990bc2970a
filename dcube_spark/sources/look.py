"""One look at a log's files: which of them go on from a trail, which are copies, and which are new.

A file goes on from a trail if its contents begin with the bytes that were read, and no other file has that trail.
Names, times and inodes only spare the work of comparing, and settle ties.
"""

import contextlib
import posixpath
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count, quoted
from dcube_spark.formats.contents import Changed, Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.cutter import FINISHED_AFTER, Cutter, Unfinished, as_read, file_of, is_recent
from dcube_spark.sources.listing import file_at
from dcube_spark.sources.rotation import originals_of, rotated
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.trails import FIRST, RELEASED, TRAILS, Trail, TrailIndex, address_of, modified
from dcube_spark.storage.location import Location

# Of a great many new files that are not being written, only the latest so many are searched for half a line.
_NEWEST = 64
# So many last lines may be provisional at once.
_MOST_TAILS = 100


class Look:
    def __init__(self, seen: Seen, origin: Location, trails: list[Trail], cutter: Cutter) -> None:
        self._seen, self._input, self._cutter = seen, address_of(origin), cutter
        self._origin, self._before = origin, trails
        # The trails of the files that are there now, by address, and those that have lost their file.
        self._kept: dict[str, Trail] = {}
        self._loose: dict[int, Trail] = {}
        self._elsewhere: dict[int, Trail] = {}
        self._fresh: list[Trail] = []
        self._vanished, self._has_tails = False, any(trail.tail for trail in trails)
        # The copies that this look has found, each with the address of its original.
        self._copies: list[tuple[Trail, str]] = []
        self._passed_over: list[str] = []
        self._warnings = cutter.warnings
        # What is wrong, unless the files were being moved. An empty text says to wait for the next look.
        self._fault: str | None = None

    def take(self, listed: Sequence[File], wanted: Sequence[File], every: Sequence[File]) -> None:
        """`listed` are all the input's files. `every` also has those beside them with the names that rotation gives."""
        self._files = {address_of(file.location): file for file in every}
        self._wanted = {address_of(file.location) for file in wanted}
        self._followed = self._wanted | (self._files.keys() - {address_of(file.location) for file in listed})
        self._newest = set(sorted(self._followed, key=lambda a: (modified(self._files[a].version), a))[-_NEWEST:])
        self._sort_trails()
        self._index = TrailIndex(self._loose | self._elsewhere)
        self._changed = self._followed - self._kept.keys()
        self._take_up_nearest()
        self._rotated = {address: rotated(address) for address in self._changed}
        for address in sorted(self._changed - self._kept.keys(), key=lambda a: (self._rotated[a][:2], a)):
            self._place(address)
        self._check_copies()
        self._account_for_loose()
        self._finish_tails()

    def finish(self) -> list[File]:
        """Record the look, and give what is to be read."""
        if self._fault is not None:
            if self._fault:
                raise InputError(self._fault)
            return []
        if copies := self._passed_over:
            some = count(len(copies), "file")
            self._seen.warn(f"passed over {some} as moved, copied or compressed, such as {copies[0]}")
        for warning in self._warnings:
            self._seen.warn(warning)
        self._seen.record.pop(RELEASED, None)
        self._seen.record |= {TRAILS: [trail.to_json() for trail in self.trails], "headers": self._cutter.headers}
        return [file for file, _ in sorted(self._cutter.files, key=lambda pair: pair[1].address)]

    def was_read_as_taken(self, later: Sequence[File]) -> bool:
        """Whether a listing made after the reading shows that the engine read just the bytes that are recorded."""
        now = {address_of(file.location): file for file in later}
        for file, trail in self._cutter.files:
            listed, found = self._files.get(trail.address, file), now.get(trail.address)
            if not file.is_held and not is_intact(listed, found, None if file.excerpt is None else trail):
                return False
        return True

    @property
    def trails(self) -> list[Trail]:
        every = [*self._kept.values(), *self._loose.values(), *self._elsewhere.values()]
        return sorted(every, key=lambda trail: (trail.address, trail.is_gone, trail.version))

    @property
    def has_doubts(self) -> bool:
        """Whether it took anything for new or gone, which a file that moved meanwhile may only have seemed."""
        return bool(self._fresh or self._copies or self._vanished or self._fault is not None)

    def holds_for(self, later: Sequence[File], is_first: bool) -> bool:
        """Whether a later listing shows that no file was met twice, or missed, as it moved."""
        now = {address_of(file.location): file for file in later}
        arrived = now.keys() - self._files.keys()
        if arrived and is_first and self._vanished:
            return False
        if any(not self._changed.isdisjoint(originals_of(address)) for address in arrived):
            return False
        if not all(is_intact(self._files[original], now.get(original), copy) for copy, original in self._copies):
            return False
        firsts = {trail.first if (trail.read or FIRST) >= FIRST else None for trail in self._fresh}
        for address, trail in self._kept.items():
            may_be_twice = None in firsts or trail.first in firsts or not trail.first or (trail.read or FIRST) < FIRST
            if may_be_twice and firsts and not is_intact(self._files[address], now.get(address), trail):
                return False
        return True

    def _sort_trails(self) -> None:
        for number, trail in enumerate(self._before):
            file = None if trail.is_gone else self._files.get(trail.address)
            if trail.kind == "aside" and file is not None and trail.address in self._wanted:
                continue
            if file is not None and (trail.is_listed_as(file) or trail.address not in self._followed):
                self._kept[trail.address] = trail
                if trail.first is None and trail.address in self._newest:
                    with self._opened(trail.address) as contents:
                        if contents.size == trail.size:
                            self._kept[trail.address] = as_read(contents, trail.at(file))
            elif file is not None or trail.input == self._input or trail.address.startswith(f"{self._input}/"):
                self._loose[number] = trail
            else:
                self._elsewhere[number] = trail

    def _take_up_nearest(self) -> None:
        """A trail goes first to a file with its inode or its address, and then to a copy that was made of its file."""
        moved = [trail for trail in self._loose.values() if not trail.is_gone]
        inodes, addresses = {trail.inode for trail in moved} - {None}, {trail.address for trail in moved}
        near = [a for a in sorted(self._changed) if a in addresses or self._files[a].inode in inodes]
        for address in sorted(near, key=lambda address: self._files[address].inode not in inodes):
            with self._opened(address) as contents:
                self._go_on(contents, must_be_near=True)
        # A copy may be all that is left of a file, and hold more than was read.
        lost = {_log_name(trail.address) for trail in self._loose.values() if not trail.is_gone}
        for trail in [own for own in self._kept.values() if own.kind != "read" and _log_name(own.address) in lost]:
            with self._opened(trail.address) as contents:
                self._go_on(contents, must_be_read=True)

    @contextlib.contextmanager
    def _opened(self, address: str) -> Iterator[Contents]:
        """A file that turns out to be half written is left for a later look, or for the reader to refuse."""
        with Contents(self._files[address]) as contents:
            with contextlib.suppress(InputError, Unfinished):
                yield contents
            contents.check()

    def _place(self, address: str) -> None:
        file = self._files[address]
        trail = Trail(self._input, address, file.size, file.version, self._seen.batch, file.inode)
        if not self._is_of_input(address):
            trail = replace(trail, kind="aside")
        if not file.location.is_local and self._may_skim(address):
            self._keep_new(trail if trail.kind == "aside" else self._cutter.whole(file, trail))
            return
        with Contents(file) as contents:
            trail = replace(trail, size=contents.size, stored=contents.stored_ends)
            try:
                self._place_opened(contents, trail)
            except (InputError, Unfinished) as error:
                self._wait_for(contents, trail, error)
            contents.check()

    def _place_opened(self, contents: Contents, trail: Trail) -> None:
        address, file = trail.address, contents.file
        if (original := self._original_of(contents)) is not None:
            self._keep_copy(contents, trail, original)
        elif self._go_on(contents):
            pass
        elif trail.kind == "aside":
            self._kept[address] = as_read(contents, trail)
        elif self._may_skim(address) and not contents.has_hole:
            skimmed = replace(trail, first=zlib.crc32(contents.head[:FIRST]))
            self._keep_new(self._cutter.whole(file, skimmed if contents.is_packed else as_read(contents, trail)))
        else:
            self._start(contents, trail)

    def _start(self, contents: Contents, trail: Trail) -> None:
        """Read a file from its start."""
        earlier = self._file_before(trail.address) if self._has_tails and self._seen.must_follow else None
        trail, is_joined = self._cutter.new(contents, trail, None if earlier is None else earlier.tail)
        if is_joined and earlier is not None:
            self._update(earlier, earlier.with_tail_counted())
        self._keep_new(trail)

    def _file_before(self, address: str) -> Trail | None:
        """The trail of the file that its log was written to before this one, unless that is a dated one's."""
        log, age, has_suffix = place = self._rotated[address]
        truncated = [t for t in self._loose.values() if t.address == log and t.tail and not t.is_gone]
        if not (place.is_current or has_suffix) or not (truncated or log in self._rotated_logs):
            return None
        older = [trail for a, trail in self._kept.items() if a.startswith(log) and rotated(a)[:2] < (log, age)]
        older = [trail for trail in older if trail.kind == "read" and (trail.read or trail.tail)]
        older = [trail for trail in older if rotated(trail.address).log == log]
        return max(truncated or older, key=lambda trail: rotated(trail.address).age, default=None)

    @cached_property
    def _rotated_logs(self) -> set[str]:
        return {place.log for place in map(rotated, self._files) if not place.is_current}

    def _update(self, old: Trail, new: Trail) -> None:
        if self._kept.get(old.address) is old:
            self._kept[old.address] = new
        for trails in (self._loose, self._elsewhere):
            trails.update({number: new for number, trail in trails.items() if trail is old})

    def _keep_new(self, trail: Trail) -> None:
        self._kept[trail.address] = trail
        self._has_tails |= trail.tail is not None
        self._fresh += [trail] * (trail.kind == "read" and (not trail.is_blank or trail.tail is not None))

    def _keep_copy(self, contents: Contents, trail: Trail, original: str) -> None:
        self._kept[trail.address] = replace(trail, kind="copy").up_to(contents, contents.length)
        self._copies.append((self._kept[trail.address], original))
        self._note_passed_over(contents.file, original)

    def _check_copies(self) -> None:
        """A copy that has more than was seen of its original is left for the next look."""
        for copy, address in self._copies:
            original = self._kept.get(address)
            if original is None or (original.read is not None and original.seen < copy.seen):
                del self._kept[copy.address]

    def _note_passed_over(self, file: File, original: str) -> None:
        """Rotation is no news."""
        if address_of(file.location) != original and not rotated(str(file.location)).has_suffix:
            self._passed_over.append(f"{file.name}, which was read as {original}")

    def _may_skim(self, address: str) -> bool:
        """Whether a new file can be left to the engine whole. Opening a great many would take too long."""
        file, seen = self._files[address], self._seen
        if address in self._newest or (seen.must_follow and is_recent(file) and file.location.has_folders):
            return False
        may_be_known = not file.location.is_local and self._index.may_know(address, file)
        is_rotated = seen.must_follow and not self._followed.isdisjoint(originals_of(address))
        return not (self._cutter.is_wary or may_be_known or (is_rotated and address in self._wanted))

    def _is_of_input(self, address: str) -> bool:
        """A file beside the input is, if the input's own was rotated since the last look and this is no older."""
        if address in self._wanted:
            return True
        log = self._rotated[address].log
        ours = [trail for trail in self._before if trail.input == self._input or trail.address == log]
        current = [trail for trail in ours if trail.address == log and not trail.is_gone]
        is_same = log in self._kept and not self._kept[log].is_blank and all(own.address != log for own in self._fresh)
        if not ours or (is_same and not any(trail.is_blank for trail in current)):
            return False
        return modified(self._files[address].version) >= max(modified(trail.version) for trail in current or ours)

    def _original_of(self, contents: Contents) -> str | None:
        """The file that this one is a copy of, or is becoming one of. Files that rotation does not pair are two."""
        for address in originals_of(address_of(contents.file.location)) if self._seen.must_follow else ():
            if address in self._followed and self._files[address].partitions == contents.file.partitions:
                with Contents(self._files[address]) as original:
                    is_copy = original.head.startswith(contents.head) and contents.is_start_of(original)
                    original.check()
                if is_copy:
                    return address
        return None

    def _go_on(self, contents: Contents, must_be_near: bool = False, must_be_read: bool = False) -> bool:
        """Take up the trail that a file goes on from, if there is one."""
        file, address = contents.file, address_of(contents.file.location)
        for number, old in self._index.begun(contents):
            is_renamed = old.inode and old.inode == file.inode and rotated(old.address).log == rotated(address).log
            if (must_be_near and not (is_renamed or old.address == address)) or (
                (must_be_near or must_be_read) and old.kind != "read"
            ):
                return False
            if number not in self._loose and number not in self._elsewhere:
                continue
            if old.kind == "aside" and address in self._wanted:
                continue
            trail = replace(old.at(file), size=contents.size, stored=contents.stored_ends)
            trail = replace(trail, input=old.input if old.address == address else self._input)
            if number in self._elsewhere and not old.is_gone and _is_there(old, file):
                names = {posixpath.basename(own) for own in (address, *originals_of(address))}
                if posixpath.basename(old.address) not in names or not old.is_all_of(contents):
                    continue
                self._kept[address] = replace(trail, kind="copy", tail=None)
                self._note_passed_over(file, old.address)
                return True
            taken = self._follow(contents, old, trail)
            self._index.remove(number)
            (self._loose if number in self._loose else self._elsewhere).pop(number)
            if taken is not None:
                self._kept[address] = taken
                self._has_tails |= taken.tail is not None
                if old.kind == "read" and old.is_all_of(contents):
                    self._note_passed_over(file, old.address)
                return True
        return False

    def _follow(self, contents: Contents, old: Trail, trail: Trail) -> Trail | None:
        """The trail once all that the file adds is read. None if it is to be read from its start after all."""
        is_rotated = rotated(old.address).age != rotated(trail.address).age
        if is_rotated and _log_name(old.address) == _log_name(trail.address):
            trail = replace(trail, is_live=True)
        if old.is_blank:
            return None
        if old.is_stored_as(contents):
            return trail
        if old.kind == "aside" or (old.read is None and (old.stored is not None or old.size == contents.length)):
            return as_read(contents, trail)
        if old.kind == "copy":
            # The original may have gained rows, which were read, between its being copied and its being emptied.
            sources = [own for own in self._loose.values() if own.address in originals_of(trail.address)]
            is_copy = old.is_all_of(contents) or any((own.read or 0) > contents.length for own in sources)
            return trail.up_to(contents, contents.length) if is_copy else None
        trail = trail.up_to(contents, old.size) if old.read is None else trail
        if (followed := self._cutter.rest(contents, trail)) is None:
            self._refuse(contents.file, old)
        return followed or trail

    def _wait_for(self, contents: Contents, trail: Trail, error: Exception) -> None:
        """A file is cut short. That is no fault while it may still be written."""
        file, is_settled = contents.file, self._seen.is_settled
        is_being_made = self._seen.must_follow and not self._followed.isdisjoint(originals_of(trail.address))
        if trail.address in self._wanted and not is_being_made:
            may_be_written = self._seen.must_follow and is_recent(file) and rotated(trail.address).has_suffix
            if is_settled is not None:
                may_be_written = isinstance(error, Unfinished) or is_recent(file) or not is_settled(file)
            if not may_be_written:
                self._keep_new(self._cutter.whole(file, trail))  # The reader will refuse it.
                return
            if is_settled is None or is_settled(file):
                self._warnings.append(f"{file.name} is cut short, and will be read once it is whole")
        for number, old in list(self._loose.items()):
            if old.address == trail.address and not old.is_gone and not is_being_made:
                self._kept[old.address] = self._loose.pop(number)
                self._index.remove(number)

    def _account_for_loose(self) -> None:
        """Forget the trails that no file goes on from, or keep them in case one comes back."""
        loose = {number: trail for number, trail in self._loose.items() if trail.kind == "read"}
        every = [*self._kept.values(), *loose.values()] if any(not own.is_gone for own in loose.values()) else []
        live = {_log_name(t.address) for t in every if t.is_live or (t.read != 0 and rotated(t.address).has_suffix)}
        copied = {address for trail in every if trail.kind == "copy" for address in originals_of(trail.address)}
        fresh, self._loose = {trail.address for trail in self._fresh}, {}
        for number, trail in loose.items():
            if not (trail.is_gone or trail.is_blank or trail.address in copied):
                self._note_loss(trail, _log_name(trail.address) in live, trail.address in fresh)
            is_last_trace = trail.address == self._input and trail.address not in self._kept
            if is_last_trace or trail.tail is not None or (self._seen.holds(trail.batch) and not trail.is_blank):
                self._loose[number] = replace(trail, is_gone=True)

    def _note_loss(self, trail: Trail, is_live: bool, is_replaced: bool) -> None:
        """No file has what this one held. That is a fault, a loss of rows, or only the end of an old log."""
        self._vanished, seen = True, self._seen
        is_emptied = self._check_replaced(trail, is_live) if is_replaced else self._is_emptied(trail.address)
        # Release 7c50a16 listed even a half-written .gz, whose place the whole one has taken.
        was_half = trail.read is None and trail.first is None and trail.address in self._kept
        if is_emptied or (is_live and rotated(trail.address).is_current):
            self._warnings.append(
                f"{trail.address} was emptied, replaced or removed, and no file has what it held; any rows that it "
                "gained after the last look are lost"
            )
        elif seen.holds(trail.batch) and not (seen.may_go or is_live or is_replaced or was_half):
            self._fault = (
                f"{trail.address} is gone, but its rows are in the tensor; put it back, name only the new files, "
                "or prepare the tensor again"
            )

    def _is_emptied(self, address: str) -> bool:
        if address in self._files:
            return address in self._kept and self._kept[address].is_blank
        root = address_of(self._origin.at(""))
        return self._origin.is_local and self._origin.at(address.removeprefix(root)).exists()

    def _check_replaced(self, old: Trail, is_live: bool) -> bool:
        """Refuse new contents at an old address if they may repeat the old rows. Says if they are a log begun anew."""
        file = self._files[old.address]
        with Contents(file) as contents:
            if rotated(old.address).has_suffix and old.stored is not None and not old.shares_a_row(contents):
                return False
            is_log = is_live or self._seen.may_go or contents.length < (old.read or 0)
            is_told = old.rows is not None or (is_live and old.stored is not None)
            has_lines = self._kept[old.address].lines is not None or is_live
            if not (is_log and is_told and has_lines) or old.shares_a_row(contents):
                self._refuse(file, old)
        return True

    def _refuse(self, file: File, old: Trail) -> None:
        is_settled = self._seen.is_settled
        if file.size < old.size and is_settled is not None and not is_settled(file):
            self._fault = self._fault or ""  # It may be getting written again as it was.
        else:
            self._fault = (
                f"{file.name} has changed since it was read, and its new rows cannot be told from its old ones; "
                "put it back as it was, and write new rows to new files"
            )

    def _finish_tails(self) -> None:
        """A last line that has stayed as it is for long enough counts for good."""
        tails = [(trail.tail, trail) for trail in self.trails if trail.tail is not None]
        for place, (tail, trail) in enumerate(sorted(tails, key=lambda pair: -pair[0].time)):
            if time.time() - tail.time < FINISHED_AFTER and (place < _MOST_TAILS or not tail.is_row):
                continue
            if tail.is_row:
                counted = replace(trail.with_tail_counted(), batch=self._seen.batch)
                self._cutter.files.append((file_of(tail, self._origin), counted))
                self._update(trail, counted)
            else:
                line = quoted(tail.line.encode("latin-1").decode(errors="replace"))
                self._warnings.append(f"{tail.name} ends in {line}, which is not a whole row and is left out")
                self._update(trail, replace(trail, tail=None))


def is_intact(listed: File, now: File | None, trail: Trail | None) -> bool:
    """Whether a file is as it was listed, or has only grown past its trail."""
    if now is not None and (now.size, now.version) == (listed.size, listed.version):
        return True
    if now is None or now.inode != listed.inode or trail is None:
        return False
    if trail.is_blank and trail.tail is None:
        return True
    with contextlib.suppress(Changed, InputError), Contents(now) as contents:
        return trail.is_stored_as(contents) or trail.begins(contents, is_sure=False)
    return False


def _is_there(trail: Trail, like: File) -> bool:
    """Whether the file of another input's trail is still where it was. If that is out of reach, it is taken to be."""
    root = address_of(like.location.at(""))
    if not trail.address.startswith(root) or (like.location.is_local and "://" in trail.address):
        return True
    now = file_at(like.location.at(trail.address.removeprefix(root)), trail.address)
    return now is not None and is_intact(replace(now, size=trail.size, version=trail.version), now, trail)


def _log_name(address: str) -> str:
    return posixpath.basename(rotated(address).log)
