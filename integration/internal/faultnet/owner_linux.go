package faultnet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// socketID, diagRequest and diagReply are the kernel's inet_diag_sockid,
// inet_diag_req_v2 and inet_diag_msg, the last two behind their netlink header.
type socketID struct {
	localPort, remotePort [2]byte // big-endian
	localIP, remoteIP     [16]byte
	_                     uint32
	cookie                uint64
}

type diagRequest struct {
	header           unix.NlMsghdr
	family, protocol uint8
	_                uint16
	states           uint32
	id               socketID
}

type diagReply struct {
	Header unix.NlMsghdr
	_      [68]byte
	Inode  uint32
}

// farInode returns the inode of the socket at the other end of a loopback
// connection. /proc/net/tcp has it too, but is slow and skips sockets while it changes.
func farInode(c net.Conn) (uint32, error) {
	const everyState, anyCookie = 1<<32 - 1, 1<<64 - 1
	far, near := c.RemoteAddr().(*net.TCPAddr), c.LocalAddr().(*net.TCPAddr)
	request := diagRequest{family: unix.AF_INET, protocol: unix.IPPROTO_TCP, states: everyState, id: socketID{cookie: anyCookie}}
	request.header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	binary.BigEndian.PutUint16(request.id.localPort[:], uint16(far.Port))
	binary.BigEndian.PutUint16(request.id.remotePort[:], uint16(near.Port))
	copy(request.id.localIP[:], far.IP.To4())
	copy(request.id.remoteIP[:], near.IP.To4())

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, err
	}
	kernel := os.NewFile(uintptr(fd), "sock_diag")
	defer func() { _ = kernel.Close() }()
	err = binary.Write(kernel, binary.NativeEndian, request)
	if err != nil {
		return 0, err
	}
	var reply diagReply
	err = binary.Read(kernel, binary.NativeEndian, &reply) // an error reply is long enough too: it quotes the request
	if err == nil && reply.Header.Type != unix.SOCK_DIAG_BY_FAMILY {
		err = errors.New("no such socket")
	}
	return reply.Inode, err
}

// holdsSocket reports whether a process has the socket with that inode open.
func holdsSocket(pid int, inode uint32) bool {
	dir, want := fmt.Sprintf("/proc/%d/fd/", pid), fmt.Sprintf("socket:[%d]", inode)
	files, _ := os.ReadDir(dir) // none if it has exited
	for _, file := range files {
		target, _ := os.Readlink(dir + file.Name()) // empty if closed since
		if target == want {
			return true
		}
	}
	return false
}

// checkSocketLookup tries farInode once. On a kernel without it, the proxies
// would hang up on every caller and not say why.
var checkSocketLookup = sync.OnceValue(func() error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = l.Close() }()
	c, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()
	_, err = farInode(c)
	if err != nil {
		return fmt.Errorf("cannot look up a socket; the kernel needs tcp_diag: %w", err)
	}
	return nil
})
