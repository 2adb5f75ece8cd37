import pytest


@pytest.fixture(autouse=True, scope="module")
def short_runs_stay_runs():
    """The index would list nearly all runs of a small graph as singles, and leave the other kernels untested."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gramsim.grammar_engine.graph.pack_runs._RUN_COST", 1)
        patch.setattr("gramsim.grammar_engine.graph.pack_runs._SINGLES_PER_LOOK_UP", 8)
        yield
