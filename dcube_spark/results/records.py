"""The tables that a scan keeps of its cases' members, so that `explain` needs no log. Actors and values are text."""

import pyarrow as pa

from dcube_spark.tensor.column import TEXT

HELD, SHARED, TRAITS = "held", "shared", "traits"

SCHEMAS = {
    # Each value that a member shares with any other actor: its rows with it, and all the `actors` that have it.
    # A value of the actor itself, such as one of its profile, has no rows.
    # `held` in the exhibits is the most that are kept for one actor and column.
    HELD: pa.schema({"actor": TEXT, "column": TEXT, "value": TEXT, "rows": pa.int32(), "actors": pa.int64()}),
    # Each value that a case's reason lists, counted from 0, and the members that have it in any of their rows.
    SHARED: pa.schema({"case": pa.int32(), "reason": pa.int32(), "column": TEXT, "value": TEXT, "members": pa.int64()}),
    # For each member and reason: the share of its rows that agree, if it has any value there, and one value that does.
    # For the first reason, `values` is how many of the tying values it has.
    TRAITS: pa.schema(
        {
            "case": pa.int32(),
            "reason": pa.int32(),
            "actor": TEXT,
            "share": pa.float64(),
            "value": TEXT,
            "values": pa.int32(),
        }
    ),
}
