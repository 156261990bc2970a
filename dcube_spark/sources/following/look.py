"""One look at a log's files: which of them go on from a trail, which are copies, and which are new.

A file goes on from a trail if its contents begin with the bytes that were read, and no other file has that trail.
Names, times and inodes only spare the work of comparing, and settle ties.
"""

import contextlib
import posixpath
import zlib
from collections.abc import Iterator
from dataclasses import replace

from dcube_spark.core.errors import InputError
from dcube_spark.core.text import count
from dcube_spark.formats.contents import Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.following.cutter import Cutter, Unfinished, as_read, is_recent
from dcube_spark.sources.following.findings import Findings
from dcube_spark.sources.following.index import TrailIndex, partition_steps
from dcube_spark.sources.following.losses import Losses
from dcube_spark.sources.following.moving import is_there
from dcube_spark.sources.following.record import MET_EMPTY, RELEASED, TRAILS
from dcube_spark.sources.following.rotation import log_name, originals_of, rotated
from dcube_spark.sources.following.tails import Tails
from dcube_spark.sources.following.trails import FIRST, Trail, address_of, modified
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import Location

# Of a great many new files that are not being written, only the latest so many are searched for half a line.
_NEWEST = 64


class Look:
    def __init__(self, seen: Seen, origin: Location, trails: list[Trail], cutter: Cutter, found: Findings) -> None:
        self._seen, self._origin, self._before, self._cutter, self._found = seen, origin, trails, cutter, found
        self._warnings, self._passed_over = cutter.warnings, list[str]()
        self._losses, self._tails = Losses(found, seen, origin, self._warnings), Tails(found, cutter)
        self._has_tails = any(trail.tail for trail in trails)
        self._newest = set(sorted(found.followed, key=lambda a: (modified(found.files[a].version), a))[-_NEWEST:])

    def take(self) -> None:
        """Give each file its trail, from a log's oldest file to its current one."""
        found = self._found
        self._sort_trails()
        self._index = TrailIndex(found.loose | found.elsewhere)
        found.changed = found.followed - found.kept.keys()
        self._take_up_nearest()
        self._rotated = {address: rotated(address) for address in found.changed}
        for address in sorted(found.changed - found.kept.keys(), key=lambda a: (self._rotated[a][:2], a)):
            self._place(address)
        self._check_copies()
        self._losses.account_for_loose()
        self._tails.finish(self._origin, self._seen.batch)

    def finish(self) -> list[File]:
        """Record the look, and give what is to be read."""
        found = self._found
        if found.fault is not None:
            if found.fault:
                raise InputError(found.fault)
            return []
        if copies := self._passed_over:
            some = count(len(copies), "file")
            self._seen.warn(f"passed over {some} as moved, copied or compressed, such as {copies[0]}")
        for warning in self._warnings:
            self._seen.warn(warning)
        self._note_twins()
        if not found.files and all(trail.input != found.input for trail in self._before):
            self._seen.record[MET_EMPTY] = sorted({found.input, *self._seen.record.get(MET_EMPTY, ())})
        self._seen.record.pop(RELEASED, None)
        self._seen.record |= {TRAILS: [trail.to_json() for trail in found.trails], "headers": self._cutter.headers}
        return [file for file, _ in sorted(self._cutter.files, key=lambda pair: pair[1].address)]

    def _note_twins(self) -> None:
        """A backup cannot be told from another host's file, so both count. That is worth a warning."""

        def content(trail: Trail) -> tuple[object, ...]:
            return trail.read, trail.ends, trail.checksum, *partition_steps(trail.address)

        if self._seen.must_follow and self._found.fresh:
            read = {content(own): own.address for own in self._before if own.kind == "read" and own.checksum}
            if twin := next((own for own in self._found.fresh if content(own) in read), None):
                new, old = twin.address, read[content(twin)]
                self._seen.warn(f"{new} has just what was read of {old}; both count, so keep copies out of the input")

    def _sort_trails(self) -> None:
        found = self._found
        for number, trail in enumerate(self._before):
            file = None if trail.is_gone else found.files.get(trail.address)
            if trail.kind == "aside" and file is not None and trail.address in found.wanted:
                continue
            if file is not None and (trail.is_listed_as(file) or trail.address not in found.followed):
                found.kept[trail.address] = trail
                if trail.first is None and trail.address in self._newest:
                    with self._opened(trail.address) as contents:
                        if contents.size == trail.size:
                            found.kept[trail.address] = as_read(contents, trail.at(file))
            elif file is not None or trail.input == found.input or trail.address.startswith(f"{found.input}/"):
                found.loose[number] = trail
            else:
                found.elsewhere[number] = trail

    def _take_up_nearest(self) -> None:
        """A trail goes first to a file with its inode or its address, and then to a copy that was made of its file."""
        found = self._found
        moved = [trail for trail in found.loose.values() if not trail.is_gone]
        inodes, addresses = {trail.inode for trail in moved} - {None}, {trail.address for trail in moved}
        near = [a for a in sorted(found.changed) if a in addresses or found.files[a].inode in inodes]
        for address in sorted(near, key=lambda address: found.files[address].inode not in inodes):
            with self._opened(address) as contents:
                self._go_on(contents, must_be_near=True)
        # A copy may be all that is left of a file, and hold more than was read.
        lost = {log_name(trail.address) for trail in found.loose.values() if not trail.is_gone}
        for trail in [own for own in found.kept.values() if own.kind != "read" and log_name(own.address) in lost]:
            with self._opened(trail.address) as contents:
                self._go_on(contents, must_be_read=True)

    @contextlib.contextmanager
    def _opened(self, address: str) -> Iterator[Contents]:
        """A file that turns out to be half written is left for a later look, or for the reader to refuse."""
        with Contents(self._found.files[address]) as contents:
            with contextlib.suppress(InputError, Unfinished):
                yield contents
            contents.check()

    def _place(self, address: str) -> None:
        file = self._found.files[address]
        trail = Trail(self._found.input, address, file.size, file.version, self._seen.batch, file.inode)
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
            self._found.kept[address] = as_read(contents, trail)
        elif self._may_skim(address) and not contents.has_hole:
            skimmed = replace(trail, first=zlib.crc32(contents.head[:FIRST]))
            self._keep_new(self._cutter.whole(file, skimmed if contents.is_packed else as_read(contents, trail)))
        else:
            self._start(contents, trail)

    def _start(self, contents: Contents, trail: Trail) -> None:
        """Read a file from its start."""
        earlier = self._tails.file_before(trail.address) if self._has_tails and self._seen.must_follow else None
        trail, is_joined = self._cutter.new(contents, trail, None if earlier is None else earlier.tail)
        if is_joined and earlier is not None:
            self._found.update(earlier, earlier.with_tail_counted())
        self._keep_new(trail)

    def _keep_new(self, trail: Trail) -> None:
        self._found.kept[trail.address] = trail
        self._has_tails |= trail.tail is not None
        self._found.fresh += [trail] * (trail.kind == "read" and (not trail.is_blank or trail.tail is not None))

    def _keep_copy(self, contents: Contents, trail: Trail, original: str) -> None:
        found = self._found
        found.kept[trail.address] = replace(trail, kind="copy").up_to(contents, contents.length)
        found.copies.append((found.kept[trail.address], original))
        self._note_passed_over(contents.file, original)

    def _check_copies(self) -> None:
        """A copy that has more than was seen of its original is left for the next look."""
        found = self._found
        for copy, address in found.copies:
            original = found.kept.get(address)
            if original is None or (original.read is not None and original.seen < copy.seen):
                del found.kept[copy.address]

    def _note_passed_over(self, file: File, original: str) -> None:
        """Rotation is no news."""
        if address_of(file.location) != original and not rotated(str(file.location)).has_suffix:
            self._passed_over.append(f"{file.name}, which was read as {original}")

    def _may_skim(self, address: str) -> bool:
        """Whether a new file can be left to the engine whole. Opening a great many would take too long."""
        found = self._found
        file, seen = found.files[address], self._seen
        if address in self._newest or (seen.must_follow and is_recent(file) and file.location.has_folders):
            return False
        may_be_known = not file.location.is_local and self._index.may_know(address, file)
        is_rotated = seen.must_follow and not found.followed.isdisjoint(found.originals_of(address))
        return not (self._cutter.is_wary or may_be_known or (is_rotated and address in found.wanted))

    def _is_of_input(self, address: str) -> bool:
        """A file beside the input is, if the input's own was rotated since the last look and this is no older."""
        found = self._found
        if address in found.wanted:
            return True
        log = self._rotated[address].log
        ours = [trail for trail in self._before if trail.input == found.input or trail.address == log]
        current = [trail for trail in ours if trail.address == log and not trail.is_gone]
        is_same = log in found.kept and not found.kept[log].is_blank and all(own.address != log for own in found.fresh)
        if is_same and not any(trail.is_blank for trail in current):
            return False
        if not ours:
            return found.input in self._seen.record.get(MET_EMPTY, ())
        return modified(found.files[address].version) >= max(modified(trail.version) for trail in current or ours)

    def _original_of(self, contents: Contents) -> str | None:
        """The file that this one is a copy of, or is becoming one of. Files that rotation does not pair are two."""
        found = self._found
        for address in found.originals_of(address_of(contents.file.location)) if self._seen.must_follow else ():
            if address in found.followed and found.files[address].partitions == contents.file.partitions:
                with Contents(found.files[address]) as original:
                    is_copy = original.head.startswith(contents.head) and contents.is_start_of(original)
                    original.check()
                if is_copy:
                    return address
        return None

    def _go_on(self, contents: Contents, must_be_near: bool = False, must_be_read: bool = False) -> bool:
        """Take up the trail that a file goes on from, if there is one."""
        found = self._found
        file, address = contents.file, address_of(contents.file.location)
        for number, old in self._index.begun(contents):
            is_renamed = old.inode and old.inode == file.inode and rotated(old.address).log == rotated(address).log
            if (must_be_near and not (is_renamed or old.address == address)) or (
                (must_be_near or must_be_read) and old.kind != "read"
            ):
                return False
            if number not in found.loose and number not in found.elsewhere:
                continue
            if old.kind == "aside" and address in found.wanted:
                continue
            trail = replace(old.at(file), size=contents.size, stored=contents.stored_ends)
            trail = replace(trail, input=old.input if old.address == address else found.input)
            if number in found.elsewhere and not old.is_gone and is_there(old, file):
                names = {posixpath.basename(own) for own in (address, *originals_of(address))}
                if posixpath.basename(old.address) not in names or not old.is_all_of(contents):
                    continue
                found.kept[address] = replace(trail, kind="copy", tail=None)
                self._note_passed_over(file, old.address)
                return True
            taken = self._follow(contents, old, trail)
            self._index.remove(number)
            (found.loose if number in found.loose else found.elsewhere).pop(number)
            if taken is not None:
                found.kept[address] = taken
                self._has_tails |= taken.tail is not None
                if old.kind == "read" and old.is_all_of(contents):
                    self._note_passed_over(file, old.address)
                return True
        return False

    def _follow(self, contents: Contents, old: Trail, trail: Trail) -> Trail | None:
        """The trail once all that the file adds is read. None if it is to be read from its start after all."""
        is_rotated = rotated(old.address).age != rotated(trail.address).age
        if is_rotated and log_name(old.address) == log_name(trail.address):
            trail = replace(trail, is_live=True)
        if old.is_blank:
            return None
        if old.is_stored_as(contents):
            return trail
        if old.kind == "aside" or (old.read is None and (old.stored is not None or old.size == contents.length)):
            return as_read(contents, trail)
        if old.kind == "copy":
            # The original may have gained rows, which were read, between its being copied and its being emptied.
            sources = [
                own for own in self._found.loose.values() if own.address in self._found.originals_of(trail.address)
            ]
            is_copy = old.is_all_of(contents) or any((own.read or 0) > contents.length for own in sources)
            return trail.up_to(contents, contents.length) if is_copy else None
        trail = trail.up_to(contents, old.size) if old.read is None else trail
        if (followed := self._cutter.rest(contents, trail)) is None:
            self._losses.refuse(contents.file, old)
        return followed or trail

    def _wait_for(self, contents: Contents, trail: Trail, error: Exception) -> None:
        """A file is cut short. That is no fault while it may still be written."""
        found = self._found
        file, is_settled = contents.file, self._seen.is_settled
        is_being_made = self._seen.must_follow and not found.followed.isdisjoint(found.originals_of(trail.address))
        if trail.address in found.wanted and not is_being_made:
            may_be_written = self._seen.must_follow and is_recent(file) and rotated(trail.address).has_suffix
            if is_settled is not None:
                may_be_written = isinstance(error, Unfinished) or is_recent(file) or not is_settled(file)
            if not may_be_written:
                self._keep_new(self._cutter.whole(file, trail))  # The reader will refuse it.
                return
            if is_settled is None or is_settled(file):
                self._warnings.append(f"{file.name} is cut short, and will be read once it is whole")
        for number, old in list(found.loose.items()):
            if old.address == trail.address and not old.is_gone and not is_being_made:
                found.kept[old.address] = found.loose.pop(number)
                self._index.remove(number)
