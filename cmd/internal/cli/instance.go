package cli

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/api/web"
	"github.com/redoubt-kv/redoubt/fsm"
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
	ports, err := o.listen(shared, logger)
	if err != nil {
		return nil, err
	}
	addr, peerAddr := cmp.Or(o.advertised, reachable(o.addr, ports.clients)), cmp.Or(o.advertisedPeer, reachable(o.peerAddr, ports.peers))
	sentinelAddr := o.advertiseBeside(ports.sentinel, o.sentinelAddr, o.advertisedSentinel)
	clusterAddr := o.advertiseBeside(ports.cluster, o.clusterAddr, o.advertisedCluster)
	if o.name == "" && len(o.join) > 0 {
		o.name = peerAddr[max(0, len(peerAddr)-64):]
	}
	shared.limits.MaxClients = clientsThatFit(shared.limits.MaxClients, o.mostShards(), logger)
	shared.sentinel.Listener = ports.sentinel
	server := api.New(api.Config{
		Listener: ports.clients, Cluster: ports.cluster, Sentinel: shared.sentinel, Limits: shared.limits, Collector: shared.memory,
		Password: shared.password, Version: version(), Logger: logger,
	})
	withinMemory := func(machine fsm.Config) fsm.Config {
		machine.MakeRoom, machine.ShortOfMemory = shared.memory.MakeRoom, shared.memory.Short
		return machine
	}
	node, err := raftnode.Open(raftnode.Config{
		Dir: o.dir, Name: cmp.Or(o.name, "n1"), Listener: ports.peers, Version: version(),
		PeerAddr: peerAddr, ClientAddr: addr, SentinelAddr: sentinelAddr, ClusterAddr: clusterAddr,
		Founders: o.founders, Shards: int(o.shards), Join: o.join, NonVoter: o.nonVoter, MaxFeatureLevel: uint64(o.maxFeatureLevel), Secrets: ports.secrets,
		MemoryLimit: shared.limits.MemoryLimit, Tuning: shared.tuning, Logger: logger,
		FSM:      withinMemory(server.FSMConfig()),
		ShardFSM: func(shard int) fsm.Config { return withinMemory(server.ShardFSMConfig(shard)) },
	})
	if err != nil {
		return nil, errors.Join(err, ports.closeClientPorts())
	}
	server.Serve(node)
	logger.Info("serving", "name", node.Status().Name, "addr", addr, "peer_addr", peerAddr, "dir", o.dir, "version", version())
	if sentinelAddr != "" {
		logger.Info("serving Sentinel", "sentinel_addr", sentinelAddr, "master", shared.sentinel.Master)
	}
	if clusterAddr != "" {
		logger.Info("serving cluster clients", "cluster_addr", clusterAddr)
	}
	in := &instance{node: node, server: server, addr: addr, patience: 2 * shared.tuning.CommandTimeout}
	if err := in.serveHTTP(o.httpAddr, shared, logger); err != nil {
		return nil, errors.Join(err, in.stop())
	}
	return in, nil
}

// mostShards returns how many shards the node may come to hold.
func (o *nodeOptions) mostShards() int {
	stored, known := raftnode.StoredShards(o.dir)
	switch {
	case known:
		return stored
	case o.shards == 0 && len(o.join) > 0:
		return raftnode.MaxShards
	}
	return int(o.shards)
}

// clientsThatFit keeps clients from taking the file descriptors that the node
// needs for its peers, logs and snapshots. Each shard has its own.
func clientsThatFit(wanted, shards int, logger *slog.Logger) int {
	const forNode, forShard = 256, 48
	reserved := forNode + shards*forShard
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil || files.Cur >= uint64(wanted)+uint64(reserved) {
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
