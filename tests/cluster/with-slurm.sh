#!/usr/bin/env bash
# Run a command beside a real two-node Slurm, installing that from Debian's packages if need be.
#
# The daemons get namespaces of their own: a network with nothing but loopback, a private
# /etc/slurm, and a process tree that ends with the command. Nothing is left running or changed.
# Each node has a host name and a process tree of its own too. To stop one with all that runs on it,
# kill the process whose number is in $SLURM_TEST_HOME/NODE.machine.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
    [ "$(id -u)" = 0 ] || { echo "This installs and starts Slurm, so it needs root." >&2; exit 1; }
    for program in slurmctld slurmd sbatch munged ip; do
        command -v "$program" > /dev/null && continue
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurmctld slurmd slurm-client munge iproute2
        break
    done
    exec unshare --net --mount --pid --fork --kill-child --mount-proc "$0" --inside "$@"
fi
shift

home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
chmod 755 "$home"
export SLURM_TEST_HOME=$home
mkdir "$home/state" "$home/one" "$home/two"
# Jobs lose SLURM_CONF on their way to srun, so the settings must be at the default path.
mount --bind "$home" /etc/slurm

ip link set lo up
# Slurm's resolver ignores IPv4 unless there is an address besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

cat > "$home/slurm.conf" << SETTINGS
ClusterName=perp
SlurmUser=root
SlurmctldHost=$(hostname -s)(127.0.0.1)
NodeName=one NodeAddr=127.0.0.1 Port=6821 CPUs=2 RealMemory=8000
NodeName=two NodeAddr=127.0.0.1 Port=6822 CPUs=2 RealMemory=8000
PartitionName=test Nodes=one,two Default=YES
# Notice a dead node soon, and leave the retry to Snakemake: Slurm's own waits two minutes.
SlurmdTimeout=10
JobRequeue=0
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/%n
SlurmctldPidFile=$home/controller.pid
SlurmdPidFile=$home/%n.pid
SlurmctldLogFile=$home/controller.log
SlurmdLogFile=$home/%n.log
SETTINGS
# Left to detect cgroups by itself, slurmd 22.05 fails in a container.
echo "CgroupPlugin=cgroup/v1" > "$home/cgroup.conf"

mungekey --create --keyfile "$home/munge.key"
munged --key-file "$home/munge.key" --socket "$home/munge.socket" --pid-file "$home/munge.pid" \
    --log-file "$home/munge.log" --seed-file "$home/munge.seed"
slurmctld
for node in one two; do
    unshare --uts --pid --fork --kill-child --mount-proc \
        sh -c 'hostname "$1"; slurmd -D -N "$1" & wait' sh "$node" > /dev/null 2>&1 &
    echo $! > "$home/$node.machine"
    disown
done

for _ in {1..40}; do
    if [ "$(sinfo --noheader --format %t)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "Slurm did not come up:" >&2
tail -n 20 "$home"/*.log >&2
exit 1
