"""The table in which a build says how it read each file."""

import re
from pathlib import Path

FILES = {
    "g/Cook.csv": "cook_id,name\n1,Ada\n2,Bo\n2,Bo again\n",
    "g/Dish.csv": "dish_id\n1\n",
    "g/makes.csv": "cook_id,dish_id\n1,1\n2,1\n9,1\n",
}


def cells(text):
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()[4:]]


def test_a_dry_run_prints_the_table_of_a_build_and_writes_nothing(cli, write):
    write(FILES)
    dry = cli("build", "g", "--skip-bad-lines", "--dry-run", "-o", "g.gram")
    assert dry.out.startswith("Dry run: 3 nodes, 2 edges.")
    assert [path.name for path in Path().iterdir()] == ["g"]
    assert cells(dry.out) == [
        ["g/Cook.csv", "nodes :Cook", "cook_id", "Cook", "2"],
        ["g/Dish.csv", "nodes :Dish", "dish_id", "Dish", "1"],
        ["g/makes.csv", "edges MAKES", "cook_id -> dish_id", "Cook -> Dish", "2"],
    ]
    assert cells(cli("build", "g", "--skip-bad-lines", "-o", "g.gram").out) == cells(dry.out)
    assert cli("build", "g", "--dry-run").status == cli("build", "g", "-o", "g.gram").status != 0
    assert cli("build", "g").status == 2


def test_many_parts_share_a_line_and_a_plain_reading_needs_no_warning(cli, write):
    write({f"g/links-{part}.txt": f"{part} 0\n0 {part}\n" for part in range(1, 31)})
    done = cli("build", "g", "--dry-run")
    assert (done.status, done.err) == (0, "")
    assert cells(done.out) == [
        ["g/links-1.txt and 29 more", "edges RELATED", "column1 -> column2", "60"],
        ["(ids in the edges)", "nodes", "31"],
    ]
