package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/api/web"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// instance is a running node with its client port.
type instance struct {
	node     *raftnode.Node
	server   *api.Server
	addr     string
	patience time.Duration
	web      *web.Server // nil without --http-addr
	httpAddr string
}

func startInstance(o nodeOptions, shared sharedOptions, logger *slog.Logger) (*instance, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	if shared.pprof && o.httpAddr == "" {
		return nil, usagef("--pprof needs --http-addr")
	}
	clients, err := shared.security.listenForClients(o.addr, shared.password != "", logger)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for clients: %w", err)
	}
	peers, secrets, err := shared.security.listenForPeers(o.peerAddr)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot listen for peers: %w", err), clients.Close())
	}
	sentinel, sentinelAddr, err := listenForSentinel(o, shared, logger)
	if err != nil {
		return nil, errors.Join(err, clients.Close(), peers.Close())
	}
	addr, peerAddr := cmp.Or(o.advertised, reachable(o.addr, clients)), cmp.Or(o.advertisedPeer, reachable(o.peerAddr, peers))
	if o.name == "" && len(o.join) > 0 {
		o.name = peerAddr[max(0, len(peerAddr)-64):]
	}
	shared.limits.MaxClients = clientsThatFit(shared.limits.MaxClients, logger)
	server := api.New(api.Config{
		Listener: clients, Sentinel: sentinel, Limits: shared.limits, Collector: shared.memory,
		Password: shared.password, Version: version(), Logger: logger,
	})
	machine := server.FSMConfig()
	machine.MakeRoom, machine.ShortOfMemory = shared.memory.MakeRoom, shared.memory.Short
	node, err := raftnode.Open(raftnode.Config{
		Dir: o.dir, Name: cmp.Or(o.name, "n1"), Listener: peers, PeerAddr: peerAddr, ClientAddr: addr, SentinelAddr: sentinelAddr, Version: version(),
		Founders: o.founders, Join: o.join, NonVoter: o.nonVoter, MaxFeatureLevel: uint64(o.maxFeatureLevel), Secrets: secrets,
		MemoryLimit: shared.limits.MemoryLimit, Tuning: shared.tuning, FSM: machine, Logger: logger,
	})
	if err != nil {
		return nil, errors.Join(err, clients.Close(), closeSentinel(sentinel))
	}
	server.Serve(node)
	logger.Info("serving", "name", node.Status().Name, "addr", addr, "peer_addr", peerAddr, "dir", o.dir, "version", version())
	if sentinelAddr != "" {
		logger.Info("serving Sentinel", "sentinel_addr", sentinelAddr, "master", sentinel.Master)
	}
	in := &instance{node: node, server: server, addr: addr, patience: 2 * shared.tuning.CommandTimeout}
	if err := in.serveHTTP(o.httpAddr, shared, logger); err != nil {
		return nil, errors.Join(err, in.stop())
	}
	return in, nil
}

// clientsThatFit keeps clients from taking the file descriptors that the node
// needs for its peers and snapshots.
func clientsThatFit(wanted int, logger *slog.Logger) int {
	const reserved = 256
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil || files.Cur >= uint64(wanted)+reserved {
		return wanted
	}
	fit := max(int(files.Cur)-reserved, 1)
	logger.Warn("lowering --max-clients to fit the limit on open files", "max_clients", fit, "open_files", files.Cur)
	return fit
}

// reachable returns the address to advertise for a listener: the port it got, and
// this machine's name if it listens on every interface.
func reachable(asked string, l net.Listener) string {
	host, _, _ := splitAddr(asked)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		name, _ := os.Hostname()
		host = cmp.Or(name, "localhost")
	}
	return net.JoinHostPort(host, strconv.Itoa(l.Addr().(*net.TCPAddr).Port))
}

// stop hands leadership over, answers what is in flight, and closes the node. It
// returns why the node failed, if it did.
func (in *instance) stop() error {
	failure := in.node.Err()
	if failure == nil {
		in.node.Leave()
	}
	in.stopHTTP()
	in.server.Shutdown(in.patience)
	return errors.Join(failure, in.node.Close())
}
