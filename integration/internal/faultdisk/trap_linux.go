package faultdisk

import (
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// notification and response are the kernel's seccomp_notif and seccomp_notif_resp.
type notification struct {
	id         uint64
	thread, _  uint32
	call, _    uint32
	_          uint64
	fd, _      uint64
	size, from uint64
	_, _       uint64
}

type response struct {
	id    uint64
	_     int64
	errno int32
	flags uint32
}

// TrapThread routes the syncs and positioned writes of the calling thread, and of
// the process that it starts, through the disk. That cannot be undone, so the
// thread must be locked, and end with the process.
//
// Plain writes are not trapped. A sync finds them by reading the file.
func (d *Disk) TrapThread() error {
	const ifEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: ifEqual, K: unix.SYS_PWRITE64, Jt: 3},
		{Code: ifEqual, K: unix.SYS_FSYNC, Jt: 2},
		{Code: ifEqual, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("prctl: %w", err)
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return fmt.Errorf("installing a seccomp listener: %w", errno)
	}
	if err := unix.SetNonblock(int(fd), true); err != nil {
		return err
	}
	file := os.NewFile(fd, "seccomp")
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	go func() {
		defer func() { _ = file.Close() }()
		d.supervise(listener{conn})
	}()
	return nil
}

// supervise answers calls until no thread is left that could make one.
func (d *Disk) supervise(l listener) {
	for l.await() {
		var n notification
		if !l.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&n)) {
			continue // interrupted; the caller will try again
		}
		link := fmt.Sprintf("/proc/%d/fd/%d", n.thread, n.fd)
		if n.call != unix.SYS_PWRITE64 {
			// The real sync is left out: the copy is what outlives a power cut.
			go func() {
				errno := d.sync(link, func() bool { return l.ioctl(unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&n.id)) })
				l.answer(response{id: n.id, errno: -int32(errno)})
			}()
		} else if errno := d.write(link, span{int64(n.from), int64(n.size)}); errno != 0 {
			l.answer(response{id: n.id, errno: -int32(errno)})
		} else {
			l.answer(response{id: n.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
		}
	}
}

type listener struct{ syscall.RawConn }

// await waits in Go's poller for a call, and returns false if none can come.
func (l listener) await() (pending bool) {
	err := l.Read(func(fd uintptr) bool {
		fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		for {
			// The kernel reports a signal as POLLERR.
			if _, err := unix.Poll(fds, 0); err == nil && fds[0].Revents&unix.POLLERR == 0 {
				pending = fds[0].Revents&unix.POLLIN != 0
				return fds[0].Revents != 0
			}
		}
	})
	// Go's poller passes POLLERR on as an error. Receiving then waits by itself.
	return pending || err != nil
}

func (l listener) ioctl(request uintptr, arg unsafe.Pointer) (ok bool) {
	_ = l.Control(func(fd uintptr) { // fails once closed
		errno := unix.EINTR
		for errno == unix.EINTR {
			_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(arg))
		}
		ok = errno == 0
	})
	return ok
}

// answer does nothing if the caller was interrupted or killed.
func (l listener) answer(r response) { l.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&r)) }
