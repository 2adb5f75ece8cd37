"""A pytest plugin that ends a run by naming the suites that were skipped, and what they need."""

from collections import defaultdict

from tests.support.data import MISSING
from tests.support.public_sets import DATA


def pytest_unconfigure(config):
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    if terminal and (skipped := terminal.stats.get("skipped")):
        terminal.write_sep("=", "did not run", yellow=True)
        for line in summary(skipped):
            terminal.write_line(line)


def summary(skipped):
    by_file = defaultdict(list)
    for report in skipped:
        reason = report.longrepr[2].removeprefix("Skipped: ")
        # Tests that are listed from a data set's files have no cases without it.
        by_file[report.nodeid.partition("::")[0]].append(MISSING if reason.startswith("got empty param") else reason)
    lines = []
    for file, reasons in sorted(by_file.items()):
        sets = sorted({reason.removeprefix(MISSING) for reason in reasons if reason.startswith(MISSING)})
        needs = [(MISSING + ", ".join(filter(None, sets))).rstrip(": ")] if sets else []
        needs += dict.fromkeys(reason for reason in reasons if not reason.startswith(MISSING))
        lines.append(f"{file} ({len(reasons)} skipped): {'; '.join(needs)}")
    if any(MISSING.rstrip(": ") in line for line in lines):
        lines.append(f"The public data is looked for in {DATA} (GRAMSIM_DATA). See `make data` in docs/testing.md.")
    return lines
