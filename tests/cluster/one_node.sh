#!/bin/bash
# Runs a command beside a one-node SLURM. Start it as root under `unshare -nmpf --mount-proc`: the cluster then has
# only a loopback network of its own, leaves the system's configuration alone, and ends with this script.
set -euo pipefail
state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state/etc" "$state/controller" "$state/node"

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # Address look-up fails where 127.0.0.1 is the only address.

cat > "$state/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
SlurmctldLogFile=$state/controller.log
SlurmdLogFile=$state/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=600
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
mount --bind "$state/etc" /etc/slurm  # Snakemake's plugin drops SLURM_CONF.

mungekey --keyfile "$state/munge.key"
munged --force --key-file "$state/munge.key" --socket "$state/munge.socket" --pid-file "$state/munge.pid" \
  --log-file "$state/munge.log" --seed-file "$state/munge.seed"
slurmctld
slurmd
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format %t)" = idle ] && { "$@"; exit; }
  sleep 1
done
tail "$state"/*.log >&2
exit 1
