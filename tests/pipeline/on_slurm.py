"""Run the pipeline on a real one-node SLURM, and check it against a local run: make slurm-test

It needs root and Debian's slurmctld, slurmd, slurm-client and munge. Job steps do not inherit SLURM_CONF, so the
config goes to its default place; a machine that already has one is refused. The daemons bind to 127.0.0.1.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import saepipe as sp

SLURM_CONF = Path("/etc/slurm/slurm.conf")
SHARDS = 4
ON_SLURM = [
    "--profile",
    "slurm",
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "3",
    "--latency-wait",
    "5",
]


def slurm_config(folder):
    host = socket.gethostname().split(".")[0]
    return f"""ClusterName=saepipe
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000 State=UNKNOWN
PartitionName=all Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def wait_for(what, condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.2)
    return found


@contextlib.contextmanager
def cluster(folder):
    with contextlib.ExitStack() as stack:

        def start(*command):
            log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = subprocess.Popen(command, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        SLURM_CONF.write_text(slurm_config(folder))
        stack.callback(SLURM_CONF.unlink)
        subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
        files = [
            f"--{option}={folder}/munge.{ending}"
            for option, ending in {
                "key-file": "key",
                "socket": "socket",
                "pid-file": "pid",
                "seed-file": "seed",
            }.items()
        ]
        start("munged", "--foreground", *files)
        wait_for("munge", (folder / "munge.socket").exists, 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for("an idle node", lambda: "idle" in output("sinfo", "-h", "-o", "%T"), 60)
        yield


def start_run(folder, results, *arguments):
    demo = {"smp_data": "demo:survey", "smp_domains": "district", "pop_data": "demo:census", "pop_domains": "district"}
    ebp = {"estimator": "ebp", "fixed": "income ~ education + rooms", "mse": True, "B": 400, "shards": SHARDS, **demo}
    (folder / "statistics.py").write_text("raise RuntimeError('hides a module of Python')")
    (folder / f"{results}.yaml").write_text(json.dumps({"results": results, "analyses": {"ebp": ebp}}))
    command = [sys.executable, "-m", "saepipe", "run", "estimates", "--configfile", f"{results}.yaml", *arguments]
    with (folder / f"{results}.log").open("a") as log:
        return subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)


def jobs(*states):
    """Each job's id, with the rule and wildcards that the executor puts in its comment."""
    return dict(
        line.split(maxsplit=1) for line in output("squeue", "-h", "-t", ",".join(states), "-o", "%i %k").splitlines()
    )


def check(folder):
    assert start_run(folder, "local", "--cores", "2").wait() == 0
    shards = folder / "cluster" / "intermediate" / "analyses" / "ebp"

    first = start_run(folder, "cluster", *ON_SLURM, "--retries", "0")
    wait_for("the first job", lambda: jobs("PENDING", "RUNNING"))
    (folder / "cluster.yaml").write_text("analyses: [half an edit")
    victim = wait_for(
        "a running shard", lambda: [job for job, comment in jobs("RUNNING").items() if "replicates" in comment]
    )[0]
    subprocess.run(["scancel", victim], check=True)
    assert first.wait() != 0, "the run should fail, since a shard was cancelled"
    finished, earlier = {path: path.stat().st_mtime_ns for path in shards.glob("shard-*")}, jobs("all")
    assert len(finished) == SHARDS - 1

    assert start_run(folder, "cluster", *ON_SLURM).wait() == 0
    later = [comment for job, comment in jobs("all").items() if job not in earlier]
    assert [("replicates" in comment, "merge" in comment) for comment in sorted(later)] == [
        (False, True),
        (True, False),
    ], later
    assert all(path.stat().st_mtime_ns == made for path, made in finished.items())
    pd.testing.assert_frame_equal(
        *(sp.load(folder / name / "ebp").estimates for name in ("local", "cluster")), check_exact=True
    )
    print(f"Cancelled job {victim} ({earlier[victim]}). The rerun submitted only: {', '.join(later)}.")
    print("The cluster's estimates equal the local ones, bit for bit.")


def main():
    if os.geteuid() != 0 or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        sys.exit("Run this as root, after: apt-get install slurmctld slurmd slurm-client munge")
    if SLURM_CONF.exists():
        sys.exit(f"{SLURM_CONF} exists. This test sets up a cluster of its own, so use a machine that has none.")
    folder = Path(tempfile.mkdtemp(prefix="saepipe-slurm-"))
    folder.chmod(0o755)
    print(f"Logs are in {folder}, which is kept if the test fails.")
    with cluster(folder):
        check(folder)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
