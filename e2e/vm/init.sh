#!/bin/busybox sh
# The guest's first process. Each line on the second serial port is a script in
# base64; the answer is a line with its status, then its output in base64.
/bin/busybox --install -s /bin
export PATH=/bin
mkdir -p /dev /proc /sys /tmp /run
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys

exec 3<>/dev/ttyS1
stty raw -echo clocal <&3
echo 0 >&3
while read -r script <&3; do
	echo "$script" | base64 -d >/tmp/script
	rm -f /tmp/output # a background job may still be writing to the last one
	sh -e /tmp/script </dev/null >/tmp/output 2>&1 3>&-
	echo "$? $(base64 -w 0 /tmp/output)" >&3
done
