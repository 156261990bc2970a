# Each target sets up all that it needs, in .venv. Choose another Python with `make test PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py constraints.txt $(wildcard dcube_spark/*/*.c)
# Tests start many processes. OpenBLAS's idle threads would spin on the cores that the others need,
# and without cached bytecode each process would compile all that it imports again.
export OPENBLAS_NUM_THREADS := 1
unexport PYTHONDONTWRITEBYTECODE
WORKERS ?= logical
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 8

HADOOP := $(patsubst %,.hadoop/jars/%.fetched,cluster s3a tables) .hadoop/seaweedfs .hadoop/krb5 .hadoop/spark
KAFKA := .kafka/broker.fetched .kafka/spark.fetched
MAKES_HOSTS = $(shell [ "$$(id -u)" = 0 ] && unshare --net --mount true 2>/dev/null && echo yes)
HOSTS_NEED := it needs root on Linux, with the right to make namespaces.
BIOME_VERSION := 2.4.10
AIRFLOW := tests/environments/airflow
PIN := $(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.10 --no-annotate --no-header

.PHONY: demo check test test-all test-airflow test-packaging test-hadoop test-kafka test-hosts hadoop-up hadoop-down lint lint-assets dist pins clean

demo: .venv/installed
	$(BIN)/dcube demo

# Lint, types and the quick tests.
check: lint
	$(PYTEST) --dist worksteal -m 'not (jvm or browser or slow or exhaustive)'

# Also every command on a real Spark, the report in a browser, and one install of the wheel.
test: .venv/installed-dev
	.ci/need-java
	$(PYTEST) --dist loadgroup -m 'not exhaustive'

# Everything. Hadoop's tests leave a third of two cores idle, so a second target runs at the same time.
test-all: lint lint-assets .venv-airflow/installed $(HADOOP) $(KAFKA)
	.ci/need-java
	.ci/need chromium chromium
	.ci/need logrotate logrotate
	$(PYTEST) --dist loadgroup
	$(MAKE) --jobs 2 --output-sync=target --keep-going test-hadoop $(if $(MAKES_HOSTS),test-hosts) \
		test-packaging test-airflow test-kafka
	@$(if $(MAKES_HOSTS),,echo "test-hosts was left out: $(HOSTS_NEED)")

# Runs jobs/dcube_dag.py under a real Airflow, which has an environment of its own.
test-airflow: .venv/installed-dev .venv-airflow/installed
	.ci/need-java
	$(BIN)/pytest tests/environments/test_airflow.py

# Installs the wheel, the sdist and a Git address outside the checkout, and tests the oldest versions that we claim.
test-packaging: .venv/installed-dev
	.ci/need-java
	$(BIN)/pytest tests/environments/test_packaging.py

# Runs the jobs on YARN, with HDFS, Kerberos, S3A, a Hive metastore, Iceberg and Delta. Needs Maven and micromamba.
test-hadoop: .venv/installed-dev $(HADOOP)
	$(BIN)/pytest --durations 0 --durations-min 5 tests/hadoop/test_*.py

# Follows topics of a real Kafka broker on loopback, on both engines. Needs Maven.
test-kafka: .venv/installed-dev $(KAFKA)
	.ci/need-java
	.ci/need openssl openssl
	$(BIN)/pytest tests/kafka/test_*.py

# Runs the jobs on five hosts, which are namespaces that share only an S3 server. Needs root and micromamba.
test-hosts: .venv/installed-dev .hadoop/seaweedfs
	@$(if $(MAKES_HOSTS),,echo "test-hosts cannot run: $(HOSTS_NEED)" >&2; exit 1)
	.ci/need-java
	.ci/need bwrap bubblewrap
	.ci/need ip iproute2
	$(BIN)/pytest --durations 0 --durations-min 5 tests/hosts/test_*.py

# Starts HDFS and YARN on loopback, and writes .hadoop/conf for HADOOP_CONF_DIR. Needs Maven.
hadoop-up: .hadoop/jars/cluster.fetched
	$(PYTHON) tests/hadoop/cluster.py up

hadoop-down:
	$(PYTHON) tests/hadoop/cluster.py down

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# Lints the report's script and style, and checks their format. `make lint-assets BIOME=--write` mends. Needs micromamba.
lint-assets: .venv-biome-$(BIOME_VERSION)/bin/biome
	$< check --error-on-warnings $(BIOME) dcube_spark/report/assets

# Builds the sdist and this platform's wheel, in dist/.
dist: $(BIN)/uv
	$(BIN)/uv build --quiet --python $(BIN)/python

# Pins the newest versions that pyproject.toml allows, for every supported Python.
pins: $(BIN)/uv
	$(PIN) --extra dev pyproject.toml --output-file constraints.txt
	$(PIN) pyproject.toml $(AIRFLOW).in --output-file $(AIRFLOW).txt

clean: hadoop-down
	rm -rf .hadoop .kafka .venv* build dist *.egg-info dcube-demo dcube_spark/*/*.so

.hadoop/jars/%.fetched: tests/hadoop/pom.xml
	.ci/need-java
	.ci/need mvn maven
	rm -rf .hadoop/jars/$*
	mvn --quiet --batch-mode --file $< dependency:copy@$*
	touch $@

.kafka/%.fetched: tests/kafka/pom.xml
	.ci/need-java
	.ci/need mvn maven
	rm -rf .kafka/$*
	mvn --quiet --batch-mode --file $< --activate-profiles $* dependency:copy-dependencies
	touch $@

.hadoop/seaweedfs:
	.ci/need micromamba
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --override-channels --channel conda-forge seaweedfs=4.18

.hadoop/krb5:
	.ci/need micromamba
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --override-channels --channel conda-forge krb5=1.22

.venv-biome-%/bin/biome:
	.ci/need micromamba
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv-biome-$* --override-channels --channel conda-forge biome=$*

# The newest Spark that Iceberg has a runtime for.
.hadoop/spark: | .venv/installed-dev
	$(BIN)/uv pip install --quiet --no-cache --python $(BIN)/python --target $@ --no-deps pyspark==4.1.4

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "dcube-spark needs Python 3.10 or newer")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv

.venv-airflow/installed: $(SOURCES) $(AIRFLOW).in $(AIRFLOW).txt | .venv/installed-dev
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-airflow
	$(BIN)/uv pip install --quiet --python .venv-airflow --constraint $(AIRFLOW).txt --requirement $(AIRFLOW).in --editable .
	touch $@

.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q dcube_spark
	touch $@

.venv/installed-dev: $(SOURCES) | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q dcube_spark
	touch $@ .venv/installed
