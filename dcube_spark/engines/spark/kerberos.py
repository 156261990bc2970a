"""Tells the user what to do when a Hadoop cluster does not know who they are."""

import re
from typing import Any

from dcube_spark.core.errors import InputError

_KEYTAB = "spark-submit a principal and a keytab"
_NO_TICKET = f"the cluster asks for Kerberos, and there is no valid ticket; run kinit, or give {_KEYTAB}"
# What Hadoop says, and what it means.
_REFUSALS = {
    r"SecretManager\$InvalidToken.*(expired|found in cache)": (
        f"the job's Kerberos delegation token is no longer valid; Spark gets new ones if you give {_KEYTAB}"
    ),
    r"Client cannot authenticate via|Failed to find any Kerberos tgt": _NO_TICKET,
    r"SIMPLE authentication is not enabled": (
        "the cluster asks for Kerberos, but the Hadoop settings here do not; point HADOOP_CONF_DIR at the cluster's"
    ),
}


def refusal_in(said: str) -> str | None:
    """The cause in one line, if a Java error is about Kerberos. A worker may have put it in these words already."""
    for sign, meaning in _REFUSALS.items():
        if meaning in said or re.search(sign, said):
            return meaning
    reason = re.search(r"\(Mechanism level: ([^()\n]*\w)", said)  # Such as a clock that is off, or a KDC that is down.
    return reason and f"Kerberos gave no ticket for the cluster (Mechanism level: {reason[1]})"


def check_ticket(jvm: Any, master: str) -> None:
    """Before a session starts. Without a ticket, YARN's client would try again for many minutes, and say nothing."""
    users = jvm.org.apache.hadoop.security.UserGroupInformation
    if master == "yarn" and users.isSecurityEnabled():
        user = users.getLoginUser()
        if not user.hasKerberosCredentials() and user.getTokens().isEmpty():
            raise InputError(_NO_TICKET)
