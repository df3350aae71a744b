package job

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	noGroup = -1
	// killInterval is the pause between two rounds of SIGKILL.
	killInterval = 2 * time.Millisecond
	// killPatience is how long to go on while nothing that is left can be killed.
	killPatience = time.Second
)

// process is what Linux shows in /proc/PID/stat. Its ID and start time identify it.
type process struct {
	pid, parent, group, session int
	started                     uint64
	zombie                      bool
}

// readProcess reports false if the process is gone or hidden.
func readProcess(pid int) (process, bool) {
	const state, parent, group, session, started = 0, 1, 2, 3, 19 // after the name, which can be any text
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if err != nil || len(fields) <= started {
		return process{}, false
	}
	p := process{pid: pid, zombie: fields[state] == "Z"}
	numbers := strings.Join([]string{fields[parent], fields[group], fields[session], fields[started]}, " ")
	_, err = fmt.Sscan(numbers, &p.parent, &p.group, &p.session, &p.started)
	return p, err == nil
}

// signal reports whether p got the signals. The handle is a pidfd, so once its start
// time is confirmed, it cannot come to mean a later process with the same ID.
func (p process) signal(signals ...syscall.Signal) bool {
	handle, err := os.FindProcess(p.pid)
	if err != nil {
		return false
	}
	defer func() { _ = handle.Release() }()
	if now, ok := readProcess(p.pid); !ok || now.started != p.started {
		return false
	}
	for _, s := range signals {
		err = handle.Signal(s)
	}
	return err == nil
}

// newestFirst lists all processes. IDs are given out in a cycle, whose position is the
// last field of /proc/loadavg. A failure shortens the list or spoils its order, which
// killDescendants makes up for in its next round.
func newestFirst() (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	load, _ := os.ReadFile("/proc/loadavg")
	last, _ := strconv.Atoi(strings.TrimSpace(string(load[bytes.LastIndexByte(load, ' ')+1:])))
	slices.SortFunc(pids, func(a, b int) int { return cmp.Compare(uint32(last-a), uint32(last-b)) })
	return pids
}

// descendants yields each as soon as it is found, the newest first, which is what it
// takes to catch a process that keeps forking and exiting.
func descendants() iter.Seq[process] {
	type finding struct {
		process
		descends bool
	}
	self, found := os.Getpid(), map[int]finding{}
	var examine func(pid int) finding
	examine = func(pid int) finding {
		f, known := found[pid]
		if known {
			return f
		}
		p, exists := readProcess(pid)
		found[pid] = finding{} // IDs that are reused meanwhile could form a cycle
		f = finding{p, exists && p.parent == self}
		if exists && !f.descends {
			parent := examine(p.parent)
			// A parent that is younger than its child has only inherited the ID.
			f.descends = parent.descends && parent.started <= p.started
			if !f.descends && parent.pid == 0 { // gone, so p has passed to another
				now, _ := readProcess(pid)
				f = finding{now, now.parent == self}
			}
		}
		found[pid] = f
		return f
	}
	return func(yield func(process) bool) {
		for _, pid := range newestFirst() {
			if f := examine(pid); f.descends && !yield(f.process) {
				return
			}
		}
	}
}

// signalDescendants signals those outside one group. The oldest go first, or a shell
// would see its command end, and start the next.
func signalDescendants(exceptGroup int, signals ...syscall.Signal) {
	for _, p := range slices.Backward(slices.Collect(descendants())) {
		if p.group != exceptGroup {
			p.signal(signals...)
		}
	}
}

// killDescendants sends SIGKILL until collect says that no child is left, which in a
// process that adopts orphans means no descendant. It reports false if it has to give
// up, because the rest belong to another user.
func killDescendants(commandGroup int, collect func() bool) bool {
	self, _ := readProcess(os.Getpid())
	for lastKill := time.Now(); collect(); time.Sleep(killInterval) {
		if time.Since(lastKill) > killPatience {
			return false
		}
		killed := false
		for p := range descendants() {
			// No fork outruns a signal to a group. These groups are the job's own, and
			// a child that is not collected yet keeps their IDs from being reused.
			if p.parent == self.pid && (p.group == commandGroup || p.group == p.pid || p.session != self.session) {
				_ = unix.Kill(-p.group, unix.SIGKILL)
			}
			delivered := p.signal(unix.SIGKILL)
			killed = killed || delivered && (!p.zombie || p.parent == self.pid)
		}
		if killed {
			lastKill = time.Now()
		}
	}
	return true
}
