#!/bin/sh
# Becomes a throw-away systemd. Run as PID 1 of new PID, mount, UTS, IPC and cgroup namespaces, with an empty folder as
# its argument. The new root lives in memory and borrows /usr, read-only; the network is the caller's.
set -eu
new=$1
mount -t tmpfs -o mode=0755 tmpfs "$new"
for folder in dev etc/systemd/system home opt proc root run sys tmp usr var/cache var/lib var/log var/tmp previous; do
  mkdir -p "$new/$folder"
done
chmod 1777 "$new/tmp" "$new/var/tmp"
chmod 0700 "$new/root"
for link in /bin /sbin /lib /lib64; do
  if [ -L $link ]; then cp -P $link "$new"; fi
done

mount -o bind,ro /usr "$new/usr"
mount -t proc proc "$new/proc"
# systemd would otherwise tune the kernel that it shares with this machine.
mount -o bind,ro "$new/proc/sys" "$new/proc/sys"
mount -t sysfs -o ro sysfs "$new/sys"
mount -t cgroup2 cgroup2 "$new/sys/fs/cgroup"
for folder in dev run; do mount -t tmpfs -o mode=0755 tmpfs "$new/$folder"; done
for device in full null random tty urandom zero; do cp -a /dev/$device "$new/dev"; done
mkdir "$new/dev/pts" "$new/dev/shm"
mount -t devpts -o newinstance,ptmxmode=0666 devpts "$new/dev/pts"
ln -s pts/ptmx "$new/dev/ptmx"

cd "$new/etc"
cp -RL /etc/os-release .
cp -R /etc/alternatives .
printf 'root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n' >passwd
printf 'root:x:0:\nnogroup:x:65534:\n' >group
od -An -N16 -tx1 /dev/urandom | tr -d ' ' >machine-id
printf '[Journal]\nAudit=\nReadKMsg=no\n' >systemd/journald.conf

# Only these units exist, so nothing of this machine's own starts.
cd systemd/system
cp /usr/lib/systemd/system/systemd-journald.service /usr/lib/systemd/system/systemd-journald*.socket .
for target in basic shutdown sysinit; do printf '[Unit]\nDefaultDependencies=no\n' >$target.target; done
printf '[Unit]\nDefaultDependencies=no\nWants=systemd-journald.service\n' >multi-user.target

cd "$new"
pivot_root . previous
umount --lazy /previous
mount --make-rshared /
exec env -i container=prime-agent-test SYSTEMD_UNIT_PATH=/etc/systemd/system /usr/lib/systemd/systemd --unit=multi-user.target
