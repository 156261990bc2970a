"""Members go back into a frame of the log, or out of the next search. Shares say which rows they are of."""

import uuid

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.synthetic.reviews import review_log
from reading import written

SHOPS = list("ababc")


@pytest.mark.parametrize(
    "accounts",
    [
        pd.Series([7, 7, 8, 8, 9]),
        pd.Series([7, 7, 8, 8, None], dtype="Int16"),
        pd.Series([7, 7, 8, 8, None]),
        pd.Series([7, 7, 8, 8, 9], dtype="category"),
        pd.Series([7, 7, 8, 8, 9], dtype=object),
        pd.Series([2**63 + n for n in (7, 7, 8, 8, 9)]),
        pd.Series([uuid.UUID(int=n) for n in (7, 7, 8, 8, 9)]),
        pd.Series(pd.to_datetime([7, 7, 8, 8, 9], unit="D", utc=True)).dt.tz_convert("Asia/Tokyo"),
        pd.Series(["007", "007", "8", "8", "7"]),
    ],
    ids=lambda series: f"{series.dtype} {series[0]}",
)
def test_members_match_a_pandas_frame(accounts):
    log = pd.DataFrame({"account": accounts, "shop": SHOPS})
    listed = dc.detect(log, "account,shop", k=1).members(dim="account", like=log)
    assert log.account.isin(listed.value).tolist() == [True] * 4 + [False]


def test_members_of_a_searched_file_take_the_type_of_any_frame(tmp_path):
    log = written(tmp_path, "account,shop\n7,a\n7,b\n8,a\n8,b\n9,c\n")
    result, frame = dc.detect(log, "account,shop", k=1), pl.read_csv(log).cast({"account": pl.UInt16})
    assert result.members(dim="account", like=pd.read_csv(log)).value.tolist() == [7, 8]
    assert result.members(dim="account", like=frame.to_arrow())["value"].equals(pa.chunked_array([[7, 8]], "uint16"))
    assert (
        result.members(dim="account", like=frame.lazy())
        .collect()["value"]
        .equals(frame["account"][::2][:2], check_dtypes=True)
    )
    as_text = pd.read_csv(log, dtype=object)
    assert dc.detect(frame, "account,shop", k=1).members(dim="account", like=as_text).value.tolist() == ["7", "8"]
    with pytest.raises(dc.InputError, match="choose one of account, shop"):
        result.members(like=frame)


def test_members_join_a_spark_frame(spark):
    frame = spark.createDataFrame(zip([7, 7, 8, 8, 9], SHOPS, strict=True), "account int, shop string")
    listed = dc.detect(frame, "account,shop", k=1).members(dim="account", like=frame)
    assert dict(listed.dtypes)["value"] == "int" and frame.join(listed, frame.account == listed.value).count() == 4


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "xlsx", "parquet", "json", "jsonl"])
def test_a_file_of_members_works_as_an_exclude_file(ending, cli, refused, tmp_path):
    log = written(tmp_path, 'account,shop\n=1+1,a\n=1+1,b\n007,a\n007,b\n"x, y",a\n"x, y",b\n7,c\n8,a\n')
    result, file = dc.detect(log, "account,shop", k=1, max_size="account=3"), tmp_path / f"members.{ending}"
    assert list(result.blocks[0].shape) == [3, 2]
    result.members(out=file)
    for given, left in ((file, 1), (f"account={file}", 2)):
        assert f'"rows": {left},' in cli("detect", log, "--dims=account,shop", "--exclude-file", given, "--json").out
    assert "and none of 'user'" in refused("detect", log, "--dims=account", f"--exclude-file=user={file}")
    assert "lists buckets of 'shop'" in refused(
        "detect", log, "--dims=shop", "--bucket=shop=1", f"--exclude-file={file}"
    )


def test_the_filter_stands_at_the_top_and_shares_are_of_the_rows_searched():
    result = dc.rings(review_log().table, "account", "product", "time", where="account <> '<b>'")
    page = result.to_html()
    assert "Only the rows where account &lt;&gt; '&lt;b&gt;' were searched." in page[: page.index("</header>")]
    assert "of the rows searched for these accounts" in page and "of all that" not in page
    assert repr(result).splitlines()[1].startswith("Only the rows where account")


@pytest.mark.parametrize(
    "twice", [["--target=shop", "--target=device"], ["--target=shop", "--where=a=1", "--where=b=2"],
              ["--target=shop", "--bucket=shop=1", "--bucket=shop=2"]],
)  # fmt: skip
def test_an_option_that_says_what_is_searched_cannot_be_given_twice(twice, refused, tmp_path):
    assert "is given twice" in refused("rings", written(tmp_path, "account,shop\n1,1\n"), "--actor=account", *twice)


def test_any_other_gets_a_warning_unless_it_says_the_same(cli, tmp_path):
    command = ["detect", written(tmp_path, "a\n1\n"), "--dims=a", "--dims=a", "-k", 1]
    assert "twice" not in cli(*command).err
    assert "-k is given twice, as '1' and '2'; the last is used" in cli(*command, "-k", 2).err
    assert "--header is given after its opposite" in cli(*command, "--no-header", "--header").err
