"""The limits that docs/reference/limits.md states. Past one, dcube refuses."""

DIMENSIONS = 64
VALUES = 2**31 - 1
TOTAL_MASS = 2**63 - 1
BLOCKS = 100_000
LINE_BYTES = 16 << 20
COLUMNS = 100_000
ARCHIVE_DEPTH = 3
JSON_DEPTH = 500
# The rows that the lists in one chunk of the input may make.
LIST_ROWS = 1 << 27

# An archive is refused once it has grown both past this size and past this many times its own size.
EXPANDED_BYTES = 256 << 20
EXPANSION = 300
