"""A second test cluster, which asks for Kerberos, with a KDC of its own on loopback."""

import contextlib
import subprocess

from engines.spark import servers
from hadoop.cluster import HOME, HOST, Hadoop

REALM = "DCUBE.TEST"
# No delegation token of HDFS's can be renewed beyond so many seconds. A real cluster allows seven days.
TOKEN_LIFE = 60
USERS = ["alice", "bob"]
_SERVICE = f"hadoop/localhost@{REALM}"
_REALM_SETTINGS = """[libdefaults]
default_realm = {realm}
dns_lookup_kdc = false
dns_lookup_realm = false
dns_uri_lookup = false
dns_canonicalize_hostname = false
rdns = false
udp_preference_limit = 1
[realms]
{realm} = {{
  kdc = {address}
  kdc_listen = {address}
  kdc_tcp_listen = {address}
  database_name = {home}/principals
  key_stash_file = {home}/stash
}}
[logging]
default = STDERR
"""


class Kerberized(Hadoop):
    """No daemon, container or client has a ticket. Each user has a keytab."""

    superuser = "hadoop"

    def __init__(self, home, token_life=TOKEN_LIFE):
        super().__init__(home, datanodes=1)
        self._token_life = token_life
        self._home, self.realm_settings = home, home / "krb5.conf"
        # These stand in for each machine's /etc/krb5.conf, and keep any ticket of the developer's out of sight.
        self._in_realm = {name: str(self.realm_settings) for name in ("KRB5_CONFIG", "KRB5_KDC_PROFILE")}
        self._in_realm |= {"JAVA_TOOL_OPTIONS": f"-Djava.security.krb5.conf={self.realm_settings}"}
        self._in_realm |= {"KRB5CCNAME": f"FILE:{home}/no-ticket"}
        self.environment |= self._in_realm
        self.client_environment |= self._in_realm

    def keytab(self, user):
        return self._home / f"{user}.keytab"

    def ticket(self, user, life="1h"):
        """A new ticket cache, as a value for KRB5CCNAME."""
        cache = f"FILE:{self._home}/{user}-{life}.ticket"
        self._call("bin/kinit", "-c", cache, "-l", life, "-k", "-t", self.keytab(user), user)
        return cache

    def _call(self, program, *arguments):
        subprocess.run([HOME / "krb5" / program, *arguments], env=self._in_realm, check=True, capture_output=True)

    @contextlib.contextmanager
    def running(self):
        port = servers.free_port()
        self.realm_settings.write_text(_REALM_SETTINGS.format(realm=REALM, address=f"{HOST}:{port}", home=self._home))
        self._call("sbin/kdb5_util", "create", "-s", "-P", "dummy-password")
        for user, principal in ({self.superuser: _SERVICE} | {user: user for user in USERS}).items():
            self._call("sbin/kadmin.local", "add_principal", "-randkey", principal)
            self._call("sbin/kadmin.local", "ktadd", "-k", self.keytab(user), principal)
        with servers.running([HOME / "krb5/sbin/krb5kdc", "-n"], self._home / "kdc.log", self._in_realm) as kdc:
            self.kdc = kdc
            servers.wait_for(lambda: servers.listens(port), "the KDC listened", kdc)
            try:
                self.up()
                yield self
            finally:
                self.down()

    def _settings(self, address):
        settings, keytab = super()._settings(address), self.keytab(self.superuser)
        settings["core-site"] |= {
            "hadoop.security.authentication": "kerberos",
            "hadoop.user.group.static.mapping.overrides": ";".join(f"{user}=" for user in [self.superuser, *USERS]),
        }
        settings["hdfs-site"] |= {
            **{f"dfs.{node}.kerberos.principal": _SERVICE for node in ("namenode", "datanode")},
            **{f"dfs.{node}.keytab.file": keytab for node in ("namenode", "datanode")},
            "dfs.block.access.token.enable": "true",
            "dfs.data.transfer.protection": "authentication",
            # The web interfaces, through which the tests look at the cluster, need neither TLS nor a ticket.
            "ignore.secure.ports.for.testing": "true",
            "dfs.namenode.delegation.token.max-lifetime": self._token_life * 1000,
            # A token that nobody renews lasts for this long, even beyond its maximum.
            "dfs.namenode.delegation.token.renew-interval": self._token_life * 1000,
        }
        for manager in ("resourcemanager", "nodemanager"):
            settings["yarn-site"] |= {f"yarn.{manager}.principal": _SERVICE, f"yarn.{manager}.keytab": keytab}
        return settings
