#!/usr/bin/env bash
# A Slurm of one node, for test_slurm.py. It runs in namespaces of its own, so it takes its daemons, its network and its
# settings with it when it ends. $1 is an empty folder.
set -euo pipefail
cd "$1"
ip link set lo up
ip address add 127.0.0.2/8 dev lo # or Slurm cannot resolve the host's name
hostname localhost

# The settings must be at the usual path, since Snakemake's job steps drop SLURM_CONF.
mount -t tmpfs none /etc/slurm
mount -t tmpfs none /run
mkdir /run/munge /run/slurm
head -c 1024 /dev/urandom >/run/munge/key
chmod 400 /run/munge/key
cat >/etc/slurm/slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=/run/munge/socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation=/run/slurm/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=/run/slurm/controller.pid
SlurmdPidFile=/run/slurm/node.pid
NodeName=localhost CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
END

munged --force --foreground --key-file=/run/munge/key --socket=/run/munge/socket --pid-file=/run/munge/pid \
    --seed-file=/run/munge/seed &
until [ -S /run/munge/socket ]; do sleep 0.1; done
slurmctld -D -c &
slurmd -D -N localhost &
until [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; do sleep 0.2; done
touch ready
wait
