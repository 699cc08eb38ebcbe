#!/usr/bin/env bash
# Run a command with a one-node Slurm on loopback, so that the Slurm tests do not skip. Needs root, and Debian's
# slurmctld, slurmd, slurm-client and munge.
set -euo pipefail

folder=$(mktemp -d)
host=$(hostname -s)
# Free ports, as the machine may run a Slurm of its own.
read -r controller_port node_port < <(python3 -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')
chmod 755 "$folder"
mkdir "$folder/state" "$folder/spool"
export SLURM_CONF=$folder/slurm.conf HMMTOK_TEST_SLURM=1
cat >"$SLURM_CONF" <<END
ClusterName=tests
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/controller.pid
SlurmdPidFile=$folder/node.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=1000
PartitionName=tests Nodes=$host Default=YES
END

daemons=()
start() {
  "$@" >>"$folder/log" 2>&1 &
  daemons+=($!)
}
# shellcheck disable=SC2329 # the trap calls it
stop() {
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$folder"
}
trap stop EXIT

(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
start munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
  --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed"
for _ in {1..50}; do [[ -S $folder/munge.socket ]] || sleep 0.1; done
start slurmctld -D
start slurmd -D
for _ in {1..30}; do
  if [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]; then
    "$@"
    exit
  fi
  sleep 1
done
cat "$folder/log" >&2
echo "$0: Slurm did not start" >&2
exit 1
