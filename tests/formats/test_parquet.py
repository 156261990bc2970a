"""Parquet files that pyarrow alone would misread."""

import base64

import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as pe

from reading import read_back
from support import run_dcube, shared


class Keys(pe.KmsClient):
    def wrap_key(self, key, name):
        return base64.b64encode(key)


def encrypted(path, **options):
    how = pe.EncryptionConfiguration("footer", column_keys={"secret": ["card"]}, **options)
    keys = pe.CryptoFactory(lambda _: Keys()).file_encryption_properties(pe.KmsConnectionConfig(), how)
    pq.write_table(
        pa.table({"user": list("aab"), "card": list("xyz")}), path, encryption_properties=keys, row_group_size=2
    )
    return path


def test_the_plain_columns_beside_an_encrypted_one_are_read_and_that_one_is_refused(tmp_path):
    log, result = encrypted(tmp_path / "log.parquet", plaintext_footer=True), tmp_path / "result"
    assert "3 rows" in run_dcube("detect", log, "--dims", "user", "--out", result).stderr
    for arguments in (["detect", log, "--dims", "user,card"], ["score", result, log]):
        done = run_dcube(*arguments)
        assert done.returncode == 2 and "column 'card' of" in done.stderr and "is encrypted" in done.stderr


def test_an_encrypted_footer_is_named(tmp_path, refused):
    assert "an encrypted Parquet file" in refused("detect", encrypted(tmp_path / "log.parquet"), "--dims", "user")


def test_the_row_groups_count_where_the_file_says_that_it_has_no_rows():
    assert len(read_back(shared("cases/files/no_rows.parquet"), "a,b")) == 2
