"""Hadoop's settings for an object store's security. pyarrow knows none of them, so it must not stand in for Hadoop."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

# For each store, its schemes and the names of the settings for encryption, identity, access and the way there.
_OF_S3A = (
    r"encryption\.|server-side-encryption|assumed\.role\.arn|aws\.credentials\.provider$|security\.credential\.|"
    r"delegation\.token\.binding|acl\.default|canned\.?acl|create\.header\.|access\.?point\.|access\.grants\.|"
    r"proxy\.host|custom\.signers|signing-algorithm|requester\.pays|credentialstype|stsassumerole\.|endpoint\.fips"
)
_OF_EMRFS = r"enableserversideencryption|serversideencryption\.|cse\.|canned\.acl|customawscredentials|authorization\."
_GUARDS = {
    ("s3", "s3a", "s3n"): rf"fs\.s3a\.({_OF_S3A})|fs\.s3\.({_OF_EMRFS})|hadoop\.security\.credential\.provider\.path",
    ("abfs", "abfss"): r"fs\.azure\.(account\.(key|auth|oauth|custom)|sas\.|encryption\.)",
    ("gs", "gcs"): r"(fs\.gs|google\.cloud)\.(auth\.|encryption\.)",
}
# The providers of credentials that do as pyarrow does: give the keys in the settings, or follow AWS's usual search.
_GIVE_KEYS = ("SimpleAWSCredentialsProvider", "TemporaryAWSCredentialsProvider")
_SEARCH_AS_USUAL = ("DefaultAWSCredentialsProviderChain", "DefaultCredentialsProvider")


def for_bucket(settings: Mapping[str, str], bucket: str) -> dict[str, str]:
    """The settings as S3A applies them to one bucket, whose own ones override the rest."""
    own = f"fs.s3a.bucket.{bucket}."
    return dict(settings) | {f"fs.s3a.{k.removeprefix(own)}": v for k, v in settings.items() if k.startswith(own)}


def beyond_pyarrow(scheme: str, bucket: str, settings: Mapping[str, str]) -> str | None:
    """The name of a setting that guards this store and that pyarrow would not follow. `settings` has no defaults."""
    pattern = next((pattern for schemes, pattern in _GUARDS.items() if scheme in schemes), None)
    settings = for_bucket(settings, bucket)
    for name, value in sorted(settings.items()) if pattern else ():
        if not re.match(str(pattern), name, re.I) or value.strip().lower() in ("", "false", "none"):
            continue
        providers = _GIVE_KEYS if settings.get("fs.s3a.access.key") else _SEARCH_AS_USUAL
        if name != "fs.s3a.aws.credentials.provider" or not value.split(",")[0].strip().endswith(providers):
            return name
    return None


def in_files() -> dict[str, str]:
    """The settings that a Spark would find in this machine's core-site.xml and spark-defaults.conf."""
    env, settings = os.environ.get, dict[str, str]()
    spark = env("SPARK_CONF_DIR") or (env("SPARK_HOME") and f"{env('SPARK_HOME')}/conf")
    for folder in filter(None, (env("YARN_CONF_DIR"), env("HADOOP_CONF_DIR"), spark)):
        with contextlib.suppress(OSError, ElementTree.ParseError):
            listed = ElementTree.parse(Path(folder, "core-site.xml")).iter("property")
            settings |= {entry.findtext("name", "").strip(): entry.findtext("value", "") for entry in listed}
    with contextlib.suppress(OSError):
        text = Path(spark, "spark-defaults.conf").read_text(errors="replace") if spark else ""
        settings |= dict(re.findall(r"(?m)^[ \t]*spark\.hadoop\.([^\s=:]+)[ \t=:]*(.*)$", text))
    return settings
