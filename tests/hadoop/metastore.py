"""Serves Hive's metastore on loopback, from Spark's own jars: python metastore.py PORT CLASS_PATH

Hive 2.3's own launcher listens on every interface, so the server is put together here. Its database is in the current
folder.
"""

import os
import sys

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

if __name__ == "__main__":
    options = ["-Xmx512m", "-XX:TieredStopAtLevel=1"]
    port, token = launch_gateway(0, os.devnull, sys.argv[2], options, True, sys.stdout, sys.stderr, enable_auth=True)
    jvm = JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=token.decode())).jvm
    hive, thrift = jvm.org.apache.hadoop.hive, jvm.org.apache.thrift
    settings = hive.conf.HiveConf()
    settings.set("datanucleus.schema.autoCreateAll", "true")
    settings.set("hive.metastore.schema.verification", "false")
    handler = hive.metastore.HiveMetaStore.HMSHandler("tests", settings, False)
    processor = hive.metastore.TUGIBasedProcessor(hive.metastore.RetryingHMSHandler.getProxy(settings, handler, False))
    socket = thrift.transport.TServerSocket(jvm.java.net.InetSocketAddress("127.0.0.1", int(sys.argv[1])))
    arguments = thrift.server.TThreadPoolServer.Args(socket).processor(processor)
    thrift.server.TThreadPoolServer(arguments.transportFactory(hive.thrift.TUGIContainingTransport.Factory())).serve()
