# shellcheck shell=bash disable=SC2034
# The virtual machine. A snapshot restores only into the hardware it was taken from, so both sides start it here.

# The guest keeps the size that it saw at boot, whichever file is attached later.
readonly JOB_DISK_SIZE=16G

# BUNC_GUEST chooses a variant: Debian 13 for arm64, or with the kernel of an older release.
readonly VARIANT=${BUNC_GUEST:-amd64}
architecture=amd64 kernel_suite=trixie
case $VARIANT in
  amd64) ;;
  arm64) architecture=arm64 ;;
  linux-6.1) kernel_suite=bookworm ;;
  linux-5.10) kernel_suite=bullseye ;;
  *) echo "BUNC_GUEST is one of amd64, arm64, linux-6.1 and linux-5.10." >&2 && exit 2 ;;
esac
if [ $architecture = amd64 ]; then
  # vmgenid makes a restored kernel reseed its random numbers.
  readonly QEMU_PACKAGE=qemu-system-x86 CONSOLE=ttyS0
  readonly QEMU=(qemu-system-x86_64 -machine 'q35,sata=off,smbus=off' -cpu max -device vmgenid)
else
  readonly QEMU_PACKAGE=qemu-system-arm CONSOLE=ttyAMA0
  readonly QEMU=(qemu-system-aarch64 -machine virt -cpu neoverse-n1)
fi

# QEMU translates a program afresh for every new address, so without norandmaps one takes three times as long to start.
readonly KERNEL_ARGUMENTS="root=/dev/vda rw console=$CONSOLE quiet panic=-1 fsck.mode=skip mitigations=off init_on_alloc=0 tsc=reliable norandmaps"

# start_machine IMAGE_DIR WORK_DIR DEADLINE_SECONDS [QEMU_OPTION]...
# Attaches WORK_DIR/job.img, and fills WORK_DIR/{console,stdout,stderr}. Sets `machine` to a pid that stands for QEMU,
# and `from_guest` and `to_guest` to the ends of the agent's control port; `from_guest` ends when QEMU does.
start_machine() {
  local image=$1 work=$2 deadline_seconds=$3
  shift 3
  mkfifo "$work"/control.{in,out}
  touch "$work"/{console,stdout,stderr}

  # The parent-death signals end QEMU even if this shell is killed outright. With a thread for each CPU, QEMU 7 may
  # go on running code that the kernel is patching from the other, as it does for the first CPU quota or device filter,
  # and the guest panics.
  setpriv --pdeathsig TERM timeout --foreground --kill-after 5 "$deadline_seconds" \
    setpriv --pdeathsig KILL "${QEMU[@]}" \
    -nodefaults -no-user-config -no-reboot -display none -nic none \
    -accel tcg,thread=single -smp 2 -m 3G \
    -kernel "$image/vmlinuz" -initrd "$image/initrd" -append "$KERNEL_ARGUMENTS" \
    -drive "file=$image/root.img,format=raw,if=virtio,cache=unsafe" \
    -drive "file=$work/job.img,format=raw,if=virtio,cache=unsafe,snapshot=off" \
    -serial "file:$work/console" -device virtio-serial \
    -chardev "pipe,id=control,path=$work/control" -device virtserialport,chardev=control,name=control \
    -chardev "file,id=stdout,path=$work/stdout,append=on" -device virtserialport,chardev=stdout,name=stdout \
    -chardev "file,id=stderr,path=$work/stderr,append=on" -device virtserialport,chardev=stderr,name=stderr \
    "$@" </dev/null >"$work/control.out" 2>"$work/qemu.log" &
  machine=$!
  exec {from_guest}<"$work/control.out" {to_guest}<>"$work/control.in"
}

stop_machine() {
  [ -n "${machine-}" ] || return 0
  kill "$machine" 2>/dev/null || true
  wait "$machine" || true
  machine=
}

# explain_failure WORK_DIR MESSAGE
explain_failure() {
  echo "guest: $2. The last lines from its console and from QEMU:"
  tail --quiet --lines 40 "$1/console" "$1/qemu.log"
} >&2
