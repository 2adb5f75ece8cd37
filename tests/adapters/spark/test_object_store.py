"""Stores and triples on a real S3 server. These run with GRAMSIM_TEST_SPARK=all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gramsim
from gramsim.adapters.spark.folder import Location
from gramsim.grammar_engine.base.errors import SourceError, StoreError, UsageError
from gramsim.grammar_engine.store.manifest import MANIFEST, file_entries
from tests.adapters.spark.comparing import bag_of
from tests.support.s3_server import serving_bucket

pytestmark = [
    pytest.mark.skipif(os.environ.get("GRAMSIM_TEST_SPARK") != "all", reason="set GRAMSIM_TEST_SPARK=all"),
    pytest.mark.skipif(not shutil.which("weed"), reason="needs SeaweedFS's weed on the PATH"),
]

TWO_HOPS = "SELECT ?s ?o { ?s <urn:p> ?m . ?m <urn:p> ?o }"


@pytest.fixture(scope="module")
def bucket(spark, tmp_path_factory):
    """Holds a chain of four nodes in two files, of which pyarrow compresses the second."""
    with serving_bucket(tmp_path_factory.mktemp("s3")) as served:
        for name, pairs in {"a.nt": ["ab", "bc"], "b.nt.gz": ["cd"]}.items():
            with served.system().open_output_stream(f"graphs/triples/{name}") as file:
                file.write("".join(f"<urn:{s}> <urn:p> <urn:{o}> .\n" for s, o in pairs).encode())
        yield served


def test_a_store_is_built_queried_and_replaced(spark, bucket):
    store = bucket.uri("store")
    snapshot = gramsim.build(bucket.uri("triples"), store, spark=spark, shards=2)
    assert bag_of(snapshot.query(TWO_HOPS)) == ["{'s': 'urn:a', 'o': 'urn:c'}", "{'s': 'urn:b', 'o': 'urn:d'}"]
    with pytest.raises(UsageError, match="Parquet at s3://graphs/out; put the login"):
        snapshot.match(TWO_HOPS).to_parquet(bucket.uri("out"))

    gramsim.build(bucket.uri("triples/a.nt"), store, spark=spark, shards=1)
    assert bag_of(gramsim.open(store, spark=spark).query(TWO_HOPS)) == ["{'s': 'urn:a', 'o': 'urn:c'}"]
    folder = Location.of(store)
    assert set(folder.names()) == {MANIFEST, *(entry["name"] for entry in file_entries(folder.manifest()))}
    assert bucket.secret.encode() not in folder.contents()[1]


@pytest.mark.parametrize(
    ("wrong_key", "source", "store", "error", "message"),
    [
        ("source", "triples", "new", SourceError, "s3://graphs/triples: cannot be read.*AWS Error"),
        ("source", "triples/a.nt", "new", SourceError, "s3://graphs/triples/a.nt: cannot be read.*AWS Error"),
        ("store", "triples", "new", StoreError, "cannot read the store s3://graphs/new.*AWS Error"),
        (None, "absent.nt", "new", SourceError, "s3://graphs/absent.nt: .*no such file"),
        (None, "triples", "triples", StoreError, "will not be overwritten"),
    ],
)
def test_a_refusal_names_the_cause_but_no_key(spark, bucket, wrong_key, source, store, error, message):
    logins = {"source": bucket, "store": bucket, wrong_key: bucket._replace(secret=f"{bucket.secret}0")}
    with pytest.raises(error, match=message) as caught:
        gramsim.build(logins["source"].uri(source), logins["store"].uri(store), spark=spark)
    assert bucket.secret not in str(caught.value)


def test_the_command_line_prints_no_key(bucket):
    command = [Path(sys.executable).with_name("gramsim"), "build", bucket.uri("triples"), "-o", bucket.uri("cli")]
    done = subprocess.run([*command, "--spark", "local[2]", "--shards", "1"], capture_output=True, text=True)
    assert done.stdout == "Built s3://graphs/cli\n"
    assert bucket.secret not in done.stderr
