import os

import pytest
import rdflib

import gramsim
from gramsim.adapters.base.locations import public_name
from gramsim.grammar_engine.base.errors import UsageError
from tests.support.command_fixtures import EXAMPLES

URI = "s3://key:hunter2@bucket/out.csv?sig=hunter2"


@pytest.mark.parametrize(
    ("place", "name"),
    [
        (URI, "s3://bucket/out.csv"),
        ("s3://key:a/b@c d?e=f@bucket/g", "s3://bucket/g"),
        ("abfs://:key@account/g", "abfs://account/g"),
        ("abfs://container@account/g", "abfs://container@account/g"),
        ("hdfs://host:8020/part-?.parquet", "hdfs://host:8020/part-?.parquet"),
        ("a:b@c?d=e", "a:b@c?d=e"),
    ],
)
def test_a_public_name_has_no_login_and_no_settings(place, name):
    assert public_name(place) == name


@pytest.mark.parametrize(
    "command",
    [
        ["build", EXAMPLES / "social", "-o", URI],
        ["info", URI],
        ["verify", URI],
        ["refresh", URI],
        ["match", URI, "(a)"],
        ["match", "STORE", "(a)", "-o", URI],
        ["query", "STORE", "MATCH (a) RETURN a", "-o", URI],
        ["draw", "STORE", "(a)", "-o", URI],
        ["export", "STORE", "-o", URI],
    ],
)
def test_a_command_takes_no_uri_for_a_local_path(cli, social, command, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("empty"))
    outcome = cli(*(social if word == "STORE" else word for word in command))
    assert (outcome.status, outcome.out, os.listdir()) == (2, "", [])
    assert "local" in outcome.err and "hunter2" not in outcome.err


@pytest.mark.parametrize("opening", [gramsim.open, gramsim.verify, lambda uri: rdflib.Graph(store="gramsim").open(uri)])
def test_a_store_at_a_uri_needs_spark(opening):
    with pytest.raises(UsageError, match="a store at s3:// needs Spark") as caught:
        opening(URI)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("scheme", ["neo4j", "bolt", "neo4j+s", "BOLT+ssc"])
def test_a_database_is_not_taken_for_a_store(scheme):
    with pytest.raises(UsageError, match="names a database, not a store") as caught:
        gramsim.open(f"{scheme}://me:hunter2@localhost")
    assert "hunter2" not in str(caught.value)
