"""An actor's name as a user types it, and as a search has read it."""

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.lookalikes import folded
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.results.phrases import bucket_of
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.tensor import TensorInfo


def as_read(info: TensorInfo, column: str, texts: pa.Array) -> pa.Array:
    """Some actors as the log's were read, which --fold or a bucket of subnets may have changed."""
    if matches(column, info.reading.get("fold", ())):
        texts = folded(texts)
    if isinstance(bucket := bucket_of(info, column), SubnetBucket):
        texts = pc.coalesce(bucket.apply(texts, (".", False))[0].cast(TEXT), texts)
    return texts
