"""A cohort on Dask workers that Slurm starts: `python jobqueue.py COHORT CONFIG OUT`.

It needs the `jobqueue` extra, and COHORT and OUT on a file system that the nodes share.
"""

import logging
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import gpu_biosig

JOBS = 10
# One thread to a process: a worker that dies then takes one task with it.
EACH_JOB = {"cores": 8, "processes": 8, "memory": "12GB", "walltime": "08:00:00"}


def main(cohort: str, config: str, out: str) -> int:
    logging.basicConfig(level=logging.INFO)
    with SLURMCluster(**EACH_JOB) as cluster, Client(cluster) as client:
        cluster.scale(jobs=JOBS)
        summary = gpu_biosig.run(cohort, config, out, client=client)
    print(f"{summary.ok} ok, {len(summary.failed)} failed")
    return 1 if summary.failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
