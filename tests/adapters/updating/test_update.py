"""`update` on property graphs. Where it can, a test compares the store with a new build of the changed files."""

import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import gramsim
from gramsim.adapters.updating import draft
from tests.support.graph_text import edges_of, labelled_edges, nodes_of

BANK = {
    "old/accounts.csv": "id,status,zip,limit\n1,open,01234,1.5\n2,open,AB1,2.5\n3,open,,3.5\n",
    "old/pays.csv": "source,target,amount\n1,2,10\n1,2,20\n2,3,30\n",
}
MAPPING = """
[[nodes]]
table = "orders.csv"
label = "Order"
id = "no"
properties = ["total", "note"]
types = { total = "float", note = "string" }
foreign_keys = [{ column = "client", to = "Client", type = "PLACED", reverse = true }]
[[nodes]]
table = "orders.csv"
label = "Client"
id = "client"
properties = []
distinct = true
"""


def plain(snapshot):
    return snapshot._graph.expand()


def counts(report):
    return tuple(
        getattr(report, f"{noun}_{word}") for noun in ("nodes", "edges") for word in ("added", "changed", "removed")
    )


@pytest.fixture
def bank(write):
    write(BANK)
    snapshot = gramsim.build("old", "bank.gram")
    shutil.rmtree("old")
    return snapshot


def test_rows_change_known_nodes_and_edges_join_old_ones(bank, write):
    earlier = gramsim.open("bank.gram")
    day = {"accounts-2026-03-01.csv": "id,status,zip,limit\n1,frozen,,7\n2,open,,\n4,open,99,8\n"}
    write(day | {"pays_day2.csv": "source,target,amount\n4,3,5\n1,2,10\n"})
    assert counts(bank.update([*day, "pays_day2.csv"], dry_run=True)) == (1, 1, 0, 2, 0, 0)
    assert not earlier.diff("bank.gram")
    assert counts(bank.update([*day, "pays_day2.csv"])) == (1, 1, 0, 2, 0, 0)
    nodes = nodes_of(plain(bank))
    assert nodes["1"] == (["accounts"], {"id": 1, "status": "frozen", "zip": "01234", "limit": 7.0})
    assert repr(nodes["4"]) == repr((["accounts"], {"id": 4, "limit": 8.0, "status": "open", "zip": "99"}))
    assert labelled_edges(plain(bank)) == ["1 PAYS 2"] * 3 + ["2 PAYS 3", "4 PAYS 3"]
    assert earlier.info().edges == 3 and "changed once" in bank.info().source
    gramsim.verify("bank.gram")


def test_a_job_that_runs_again_doubles_nothing(bank, write):
    write({"in/pays.csv": "source,target\n3,1\n", "gone/pays.csv": "source,target\n3,1\n1,2\n"})
    assert counts(bank.update("in", delete="gone")) == (0, 0, 0, 1, 0, 2)
    shutil.copytree("in", "in2"), shutil.copytree("gone", "gone2")
    for suffix in "", "2":
        report = bank.update(f"in{suffix}", delete=f"gone{suffix}")
        assert not report.written and report.already_taken == (f"in{suffix}/pays.csv", f"gone{suffix}/pays.csv")
    write({"in/pays-2.csv": "source,target\n3,2\n", "pays.csv": BANK["old/pays.csv"]})
    assert bank.update("in").edges_added == 1  # a folder that grows
    assert bank.update("pays.csv").already_taken == ("pays.csv",)  # as the build read it
    assert bank.update("in", again=True).edges_added == 2
    with pytest.raises(gramsim.UsageError, match="both to be deleted and to be added"):
        bank.update("in/pays.csv", delete="in/pays.csv")
    assert bank.update(delete="in/pays.csv").edges_removed == 2
    assert bank.update("in/pays.csv").edges_added == 1


def test_a_row_may_return_to_an_earlier_state(bank, write):
    for status in "frozen", "open", "frozen":
        write({"accounts.csv": f"id,status\n1,{status}\n"})
        assert bank.update("accounts.csv").nodes_changed == 1


def test_tables_and_graphs_in_memory(bank):
    pays = pd.DataFrame({"source": [3], "target": [1]})
    assert [bank.update(relationships={"PAYS": pays}).edges_added for _ in range(2)] == [1, 0]
    assert counts(bank.update(delete={"nodes": {"accounts": pd.DataFrame({"id": [2]})}})) == (0, 0, 1, 0, 0, 3)
    assert counts(bank.update(nx.DiGraph([(1, "x")]))) == (1, 0, 0, 1, 0, 0)
    assert labelled_edges(plain(bank)) == ["1 RELATED x", "3 PAYS 1"]


def test_an_edge_to_no_node_stops_the_update(bank, write):
    write({"pays.csv": "source,target\n1,3\n1,9\n", "closed.csv": "id\n3\n"})
    with pytest.raises(gramsim.SourceError, match=r"pays.csv, line 3: no node has the id '9'"):
        bank.update("pays.csv")
    write({"pays.csv": "source,target\n1,3\n3,3\n1,1\n"})
    with pytest.raises(gramsim.SourceError, match="2 of the new edges end in a node that the same update deletes"):
        bank.update("pays.csv", delete="closed.csv")
    assert gramsim.open("bank.gram").info().edges == 3
    assert counts(bank.update("pays.csv", delete="closed.csv", skip_bad_lines=True)) == (0, 0, 1, 1, 0, 1)


def test_an_edge_list_grows_by_new_ids(write):
    write({"a/links.csv": "source,target\n1,2\n", "b/links.csv": "source,target\n2,3\n"})
    write({"c/links.csv": "source,target\n1,2\n2,3\n"})
    snapshot = gramsim.build("a", "a.gram")
    snapshot.update("b")
    assert not snapshot.diff(gramsim.build("c", "c.gram"))


def test_deleting_edges_looks_at_the_values_that_a_row_has(bank, write):
    write({"pays.csv": "source,target,amount\n1,2,20.0\n2,3,\n3,3,1\n7,8,\n"})
    with pytest.warns(gramsim.GramsimWarning) as caught:
        assert counts(bank.update(delete="pays.csv")) == (0, 0, 0, 0, 0, 2)
    assert "2 of the 4 edges to delete are not in the store" in str(caught[0].message)
    assert edges_of(plain(bank)) == [("1", "PAYS", "2", {"amount": 10})]


def test_the_name_of_an_unknown_file_labels_only_new_nodes(bank, write):
    write({"vip.csv": "id,status\n1,gold\n5,gold\n"})
    with pytest.warns(gramsim.GramsimWarning, match="new nodes took the label vip"):
        bank.update("vip.csv")
    assert bank.info().labels == {"accounts": 3, "vip": 1}
    bank.update(nodes="Vip=vip.csv", again=True)
    assert nodes_of(plain(bank))["1"][0] == ["Vip", "accounts"]


def test_the_name_of_an_unknown_file_of_edges_is_their_type(bank, write):
    write({"owes.csv": "source,target\n1,3\n", "changes.csv": "source,target\n3,1\n"})
    with pytest.warns(gramsim.GramsimWarning, match="owes.csv get the new type OWES"):
        bank.update(["owes.csv", "changes.csv"])
    assert bank.info().types == {"PAYS": 4, "OWES": 1}


def test_the_options_of_the_build_apply(write):
    write({"a/p.csv": "key;price\nx;1,5\ny;NONE\n", "a/e.csv": "source;target\nx;y\n"})
    write({"p.csv": "key;price\ny;2,5\nz;NONE\n", "e.csv": "source;target\ny;x\n"})
    snapshot = gramsim.build("a", "a.gram", id_column="key", null="NONE", decimal=",")
    assert snapshot.update("e.csv").edges_added == 1
    snapshot.update("p.csv")
    assert {node: found.get("price") for node, (_, found) in nodes_of(plain(snapshot)).items()} == {
        "x": 1.5,
        "y": 2.5,
        "z": None,
    }


def test_the_store_keeps_its_mapping(write):
    write({"old/orders.csv": "no,total,note,client\n1,5,a,1\n2,6,b,1\n3,7,c,2\n", "old/m.toml": MAPPING})
    write({"all/orders.csv": "no,total,note,client\n1,9,a,1\n2,6,b,2\n4,1,7,3\n", "all/m.toml": MAPPING})
    snapshot = gramsim.build(None, "shop.gram", mapping="old/m.toml")
    shutil.rmtree("old")
    write({"orders-2.csv": "no,note,client\n1,a,1\n2,b,2\n4,7,3\n", "changes.csv": "no,total\n1,9\n4,1\n"})
    assert counts(snapshot.update("orders-2.csv")) == (2, 0, 0, 2, 0, 1)  # a foreign key moves, and is not doubled
    write({"cancelled.csv": "no,client\n3,2\n"})
    snapshot.update(nodes="Order=changes.csv", delete={"nodes": "Order=cancelled.csv"})
    assert not snapshot.diff(gramsim.build(None, "all.gram", mapping="all/m.toml"))


def test_tables_that_the_build_linked_by_their_names(write):
    write({"a/Person.csv": "id|name\n1|Ann\n2|Bob\n", "a/Tag.csv": "id|name\n1|x\n"})
    write({"a/Person_likes_Tag.csv": "Person.id|Tag.id\n1|1\n"})
    write({"Person_likes_Tag.csv": "Person.id|Tag.id\n2|1\n", "Tag.csv": "id|name\n2|y\n", "which.csv": "id\n1\n"})
    snapshot = gramsim.build("a", "a.gram")
    snapshot.update("Person_likes_Tag.csv"), snapshot.update("Tag.csv")
    assert snapshot.info().labels == {"Person": 2, "Tag": 2}
    assert labelled_edges(plain(snapshot)) == ["Person:1 LIKES Tag:1", "Person:2 LIKES Tag:1"]
    with pytest.raises(gramsim.SourceError, match="keeps the ids of Person, Tag apart"):
        snapshot.update(delete="which.csv")
    assert counts(snapshot.update(delete={"nodes": "Tag=which.csv"})) == (0, 0, 1, 0, 0, 2)


def test_rows_without_an_id_are_always_new(write):
    write({"a/n.csv": ":LABEL,v\nA,1\n", "b/n.csv": ":LABEL,v\nA,2\n"})
    assert counts(gramsim.build("a", "a.gram").update("b"))[:2] == (1, 0)


@pytest.mark.parametrize("keeps_layout", [False, True])
@pytest.mark.parametrize("seed", range(4 * int(os.environ.get("GRAMSIM_RANDOM_SCALE", "1"))))
def test_random_updates_give_what_a_build_of_all_gives(seed, keeps_layout, write, monkeypatch):
    if keeps_layout:
        monkeypatch.setattr(draft, "_FEWEST_EDGES_TO_KEEP_LAYOUT", 0), monkeypatch.setattr(draft, "_MOST_DRIFT", 9)
    chance = random.Random(seed)
    nodes = {node: ({"AB"[node % 2]}, node) for node in range(40)}
    edges = [(node, node + 1, "R", 0) for node in range(0, 40, 2)]

    def files(folder, nodes, edges):
        rows = [
            f"{node},{';'.join(labels)},{'' if value is None else value}\n" for node, (labels, value) in nodes.items()
        ]
        write({f"{folder}/n.csv": "".join([":ID,:LABEL,v:int\n", *rows])})
        write(
            {
                f"{folder}/e.csv": "".join(
                    [":START_ID,:END_ID,:TYPE,w:int\n", *("{},{},{},{}\n".format(*edge) for edge in edges)]
                )
            }
        )
        return folder

    snapshot = gramsim.build(files("first", nodes, edges), "a.gram")
    for day in range(3):
        gone, cut = (chance.sample(sorted(things), 2 * (day % 2)) for things in (nodes, edges))
        nodes = {node: row for node, row in nodes.items() if node not in gone}
        edges = [edge for edge in edges if edge not in cut and edge[0] in nodes and edge[1] in nodes]
        rows = {
            chance.randrange(0 if day else 40, 60): ({chance.choice("ABC")}, chance.choice([None, 1, 2]))
            for _ in range(6)
        }
        for node, (labels, value) in rows.items():
            had, old = nodes.get(node, (set(), None))
            nodes[node] = had | labels, old if value is None else value
        new = [(*chance.choices(sorted(nodes), k=2), chance.choice("QRS"), day) for _ in range(8)]
        edges += new
        snapshot.update(files(f"new{day}", rows, new), delete=files(f"old{day}", dict.fromkeys(gone, ((), None)), cut))
        whole = plain(gramsim.build(files(f"all{day}", nodes, edges), "all.gram"))
        assert nodes_of(plain(snapshot)) == nodes_of(whole)
        assert sorted(map(repr, edges_of(plain(snapshot)))) == sorted(map(repr, edges_of(whole)))
        gramsim.verify("a.gram")


def test_of_updates_at_once_none_is_lost(bank, write):
    write({f"pays-{number}.csv": f"source,target,amount\n3,1,{number}\n" for number in range(4)})
    snapshots = [gramsim.open("bank.gram") for _ in range(5)]
    with ThreadPoolExecutor(5) as pool:
        jobs = [pool.submit(snapshots[number].update, f"pays-{number}.csv") for number in range(4)]
        jobs.append(pool.submit(snapshots[4].write, "MATCH (a {id: 1}) SET a:Seen", in_place=True))
    assert [job.result().written for job in jobs] == [1] * 5
    info = gramsim.open("bank.gram").info()
    assert (info.edges, info.labels["Seen"]) == (7, 1)


def test_refresh_drops_changes_only_by_force(write):
    write(BANK | {"pays.csv": "source,target\n3,1\n"})
    snapshot = gramsim.build("old", "bank.gram")
    snapshot.update("pays.csv", to="copy.gram")
    assert not snapshot.refresh()
    copy = gramsim.open("copy.gram")
    with pytest.raises(gramsim.StoreError, match="--force"):
        copy.refresh()
    assert copy.info().edges == 4 and copy.refresh(force=True) and copy.info().edges == 3
    assert not copy.refresh()


def test_a_store_of_the_first_release_takes_changes(write):
    for store in sorted((Path(__file__).parents[2] / "stores").glob("**/manifest.json")):
        snapshot = gramsim.open(store.parent)
        if snapshot.info().model != "rdf":
            report = snapshot.write("MATCH (n) SET n:Seen", to="new.gram")
            assert snapshot.diff("new.gram").labels["Seen"]["added"] == report.nodes_changed == snapshot.info().nodes
    assert Path("new.gram").exists()


def test_one_kind_of_graph(bank, write):
    write({"a.nt": "<a:a> <a:b> <a:c> .\n"})
    with pytest.raises(gramsim.UsageError, match="holds one kind"):
        bank.update("a.nt")
    with pytest.raises(gramsim.UsageError, match="nothing to take"):
        bank.update()
