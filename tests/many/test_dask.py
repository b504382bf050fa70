import os

import many_cases
import pytest
from many_cases import assert_solves_small, sabotaged, small

import adaptens as at

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(tmp_path):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_finds_the_plugins_and_survives_a_killed_worker(client, tmp_path):
    names = client.run(many_cases.plugin_names)
    assert len(names) == 2
    assert all({"adaptens_formats", "adaptens_wavelets"} <= set(own) for own in names.values())
    before = set(client.run(os.getpid).values())
    assert os.getpid() not in before

    basis = at.basis("legendre")
    line = 2 * at.identity([basis]), at.outer([at.function(lambda x: 4 * x, basis)])
    problems = [small(weight) for weight in range(1, 9)]
    problems[4] = sabotaged(5, many_cases.die_once, tmp_path / "died", os.getpid())
    failing = sabotaged(1, divmod, 1, 0)
    executor = client.get_executor(pure=False)
    found = at.solve_many([*problems, line, failing], executor=executor, folder=tmp_path / "out")

    assert (tmp_path / "died").exists()
    for weight, solution in enumerate(found[:8], 1):
        assert_solves_small(solution, weight)
    assert found[8].u.integral() == pytest.approx(1, rel=1e-6)
    assert isinstance(found[9], ZeroDivisionError)
    assert len(list((tmp_path / "out").iterdir())) == 9
    with pytest.raises(TypeError, match="get_executor"):
        at.solve_many(problems, executor=client)
