#!/bin/sh
# Usage: unshare --map-root-user --net --uts --mount sh two_hosts.sh FOLDER MPIRUN RANKS COMMAND...
#
# Runs a command under MPICH on two hosts, which are network namespaces with nothing but a cable between them.
# Prints the bytes that crossed the cable last.
set -eu
folder=$1 mpirun=$2 ranks=$3
shift 3
[ "$(ip -o link | wc -l)" -eq 1 ] || { echo "this must run in a network namespace of its own" >&2; exit 2; }

unshare --net --uts --mount sleep 600 &
second=$!
trap 'kill $second' EXIT
while [ "$(readlink /proc/$second/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.05; done
ip link add cable type veth peer name cable netns $second
# MPI looks for network devices in /sys, so each host mounts its own.
for host in "$$ 1" "$second 2"; do
  nsenter --target "${host% *}" --net --uts --mount sh -ec "
    mount -t sysfs sysfs /sys; hostname 192.0.2.${host#* }
    ip address add 192.0.2.${host#* }/24 dev cable; ip link set cable up; ip link set lo up"
done
for host in $$ $second; do
  until nsenter --target "$host" --net ip -o link show cable | grep -q "state UP"; do sleep 0.05; done
done

cat > "$folder/shell" <<SHELL
#!/bin/sh
[ "\$1" = 192.0.2.2 ] && target=$second || target=$$
shift
exec nsenter --target \$target --net --uts --mount --wd="$PWD" sh -c "\$*"
SHELL
chmod +x "$folder/shell"

MPIR_CVAR_CH4_NETMOD=ucx UCX_TLS=tcp,self UCX_NET_DEVICES=cable \
  "$mpirun" -launcher rsh -launcher-exec "$folder/shell" -iface cable -hosts 192.0.2.1,192.0.2.2 -n "$ranks" "$@"
awk '$1 == "cable:" { print $2 + $10 }' /proc/net/dev
