"""What it means that no file goes on from a trail: an edit, a loss of rows, or only the end of an old log."""

from dataclasses import replace

from dcube_spark.formats.contents import Contents
from dcube_spark.formats.files import File
from dcube_spark.sources.following.findings import Findings
from dcube_spark.sources.following.rotation import log_name, rotated
from dcube_spark.sources.following.trails import Trail, address_of
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import Location


class Losses:
    def __init__(self, found: Findings, seen: Seen, origin: Location, warnings: list[str]) -> None:
        self._found, self._seen, self._origin, self._warnings = found, seen, origin, warnings

    def account_for_loose(self) -> None:
        """Forget the trails that no file goes on from, or keep them in case one comes back."""
        found = self._found
        loose = {number: trail for number, trail in found.loose.items() if trail.kind == "read"}
        every = [*found.kept.values(), *loose.values()] if any(not own.is_gone for own in loose.values()) else []
        live = {log_name(t.address) for t in every if t.is_live or (t.read != 0 and rotated(t.address).has_suffix)}
        copied = {address for trail in every if trail.kind == "copy" for address in found.originals_of(trail.address)}
        fresh, found.loose = {trail.address for trail in found.fresh}, {}
        for number, trail in loose.items():
            if not (trail.is_gone or trail.is_blank or trail.address in copied):
                self._note_loss(trail, log_name(trail.address) in live, trail.address in fresh)
            is_last_trace = trail.address == found.input and trail.address not in found.kept
            if is_last_trace or trail.tail is not None or (self._seen.holds(trail.batch) and not trail.is_blank):
                found.loose[number] = replace(trail, is_gone=True)

    def _note_loss(self, trail: Trail, is_live: bool, is_replaced: bool) -> None:
        found = self._found
        found.has_losses, seen = True, self._seen
        is_emptied = self._check_replaced(trail, is_live) if is_replaced else self._is_emptied(trail.address)
        # Release 7c50a16 listed even a half-written .gz, whose place the whole one has taken.
        was_half = trail.read is None and trail.first is None and trail.address in found.kept
        if is_emptied or (is_live and rotated(trail.address).is_current):
            self._warnings.append(
                f"{trail.address} was emptied, replaced or removed, and no file has what it held; any rows that it "
                "gained after the last look are lost"
            )
        elif seen.holds(trail.batch) and not (seen.may_go or is_live or is_replaced or was_half):
            found.fault = (
                f"{trail.address} is gone, but its rows are in the tensor; put it back, name only the new files, "
                "or prepare the tensor again"
            )

    def _is_emptied(self, address: str) -> bool:
        found = self._found
        if address in found.files:
            return address in found.kept and found.kept[address].is_blank
        root = address_of(self._origin.at(""))
        return self._origin.is_local and self._origin.at(address.removeprefix(root)).exists()

    def _check_replaced(self, old: Trail, is_live: bool) -> bool:
        """Refuse new contents at an old address if they may repeat the old rows. Says if they are a log begun anew."""
        file = self._found.files[old.address]
        with Contents(file) as contents:
            if rotated(old.address).has_suffix and old.stored is not None and not old.shares_a_row(contents):
                return False
            is_log = is_live or self._seen.may_go or contents.length < (old.read or 0)
            is_told = old.rows is not None or (is_live and old.stored is not None)
            has_lines = self._found.kept[old.address].lines is not None or is_live
            if not (is_log and is_told and has_lines) or old.shares_a_row(contents):
                self.refuse(file, old)
        return True

    def refuse(self, file: File, old: Trail) -> None:
        found = self._found
        is_settled = self._seen.is_settled
        if file.size < old.size and is_settled is not None and not is_settled(file):
            found.fault = found.fault or ""  # It may be getting written again as it was.
        else:
            found.fault = (
                f"{file.name} has changed since it was read, and its new rows cannot be told from its old ones; "
                "put it back as it was, and write new rows to new files"
            )
