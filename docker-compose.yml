# A small Spark cluster and an S3 store to try dcube on:  docker compose run --build --rm demo
# docs/reference/platforms.md has the rest. tests/docs/test_compose.py runs these commands as plain processes.
name: dcube

x-spark: &spark
  build: .
  init: true
  environment:
    # The store takes any keys.
    AWS_ACCESS_KEY_ID: dummy-key-id
    AWS_SECRET_ACCESS_KEY: dummy-secret-key
    AWS_REGION: us-east-1
    AWS_ENDPOINT_URL: http://store:9000
    AWS_EC2_METADATA_DISABLED: "true"
    SPARK_MASTER_OPTS: -Dspark.master.rest.enabled=false

x-patience: &patience
  interval: 2s
  timeout: 5s
  retries: 60

x-worker: &worker
  <<: *spark
  command: >-
    spark-class org.apache.spark.deploy.worker.Worker
    --cores 1 --memory 1g --webui-port 0 --work-dir spark-work spark://master:7077
  depends_on:
    master: { condition: service_healthy }

services:
  master:
    <<: *spark
    command: spark-class org.apache.spark.deploy.master.Master --host master --port 7077 --webui-port 8080
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import socket; socket.create_connection(('master', 7077))"]

  worker-1: *worker
  worker-2: *worker

  store:
    image: motoserver/moto:5.2.5
    init: true
    entrypoint: moto_server
    command: --host 0.0.0.0 --port 9000
    ports: ["127.0.0.1:9000:9000"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import socket; socket.create_connection(('store', 9000))"]

  bucket:
    <<: *spark
    command: [python, -c, "from pyarrow.fs import S3FileSystem as S3; S3(endpoint_override='http://store:9000', allow_bucket_creation=True).create_dir('dcube')"]
    depends_on:
      store: { condition: service_healthy }

  demo:
    <<: *spark
    # The demo is so small that the driver would search it alone, but for --local-below.
    command: dcube demo --master spark://master:7077 --work-dir s3://dcube/work --out s3://dcube/demo --local-below 20000
    depends_on:
      bucket: { condition: service_completed_successfully }
      worker-1: { condition: service_started }
      worker-2: { condition: service_started }
