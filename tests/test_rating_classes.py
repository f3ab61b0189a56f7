"""The jobs of the appendix on rating classes give the same results on a cluster."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import crbm
from crbm.base import bundled
from crbm.base.parallel import run_jobs
from crbm.teaching.lesson import stress

jupytext = pytest.importorskip("jupytext")
distributed = pytest.importorskip("distributed")


def the_chapters_job():
    """`run_class` as a notebook defines it, so that Dask must send its code to the worker."""
    cells = jupytext.read(bundled("book/c_rating_classes.py")).cells
    names = {"crbm": crbm, "clone": clone, "np": np, "pd": pd}
    for cell in cells:
        if "job" in cell.metadata.get("tags", []):
            exec(cell.source, names)
    return partial(stress.with_warnings, names["run_class"])


def one_unit_each(pds):
    return pds.mean().to_frame().assign(exposure=1.0)


def test_a_dask_cluster_gives_the_local_results():
    macro = crbm.toy_macro()
    scenario = {"severely adverse": macro["severely adverse"]}
    shared = {
        "RBM": crbm.CreditRBM(8, seed=3, updates=100, progress=False),
        "copulas": {"Gaussian copula": crbm.GaussianCopula(1), "t copula": crbm.StudentCopula(1)},
        "stress model": crbm.StressRBM(8, seed=3, updates=100, progress=False),
        "economy": stress.Economy(macro["history"], scenario, pd.Period("2021Q2"), ""),
        "seed": 3,
        "draws": 30_000,
    }
    classes = crbm.split_by_rating(crbm.toy_panel().iloc[::20])
    jobs = [
        shared | {"pds": pds, "book": crbm.LoanBook(one_unit_each(pds), pds, lgd=lgd)}
        for pds, lgd in [
            (classes["Ba"].iloc[:, :3], stats.beta(4, 4)),
            (classes["B"].iloc[:, :4], 0.5),
        ]
    ]
    run_class = the_chapters_job()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        remote = run_jobs(run_class, jobs, cluster.scheduler_address)
    assert tasks.data
    for (there, warned), (here, _) in zip(remote, run_jobs(run_class, jobs), strict=True):
        assert any("outside the training range" in message for message in warned)
        np.testing.assert_equal(there["tails"], here["tails"])
        assert there["risk"].equals(here["risk"]) and (here["risk"]["ES"] > 0).all()
        assert there["stress"]["severely adverse"].equals(here["stress"]["severely adverse"])
