package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/cmd/internal/collector"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	defaultAddr = "127.0.0.1:6379"
	defaultDir  = "redoubt-data"
	// peerPortOffset gives the default peer port, as for Redis Cluster's bus.
	peerPortOffset = 10000
)

// sharedOptions are the flags of every command that runs nodes.
type sharedOptions struct {
	tuning    raftnode.Tuning
	limits    api.Limits
	sentinel  api.SentinelConfig
	logLevel  string
	logFormat string
	pprof     bool
	memory    *collector.Limit // set by limitMemory
	passwordOptions
	security securityOptions // serve only
}

func (o *sharedOptions) addFlags(flags *pflag.FlagSet, logLevel string) {
	o.tuning, o.limits = raftnode.DefaultTuning(), api.DefaultLimits()
	t, l := &o.tuning, &o.limits
	flags.DurationVar(&t.CommandTimeout, "command-timeout", t.CommandTimeout, "how long a command waits without a quorum")
	flags.DurationVar(&t.ElectionTimeout, "election-timeout", t.ElectionTimeout, "how long a leader may be silent; raise it on slow networks")
	flags.DurationVar(&t.MaxClockSkew, "max-clock-skew", t.MaxClockSkew, "how far a leader's clock may be from the majority's")
	flags.Uint64Var(&t.SnapshotEntries, "snapshot-entries", t.SnapshotEntries, "log entries after which a snapshot is due")
	flags.Var(sizeFlag[int64]{&t.SnapshotBytes}, "snapshot-bytes", "log bytes after which a snapshot is due")
	flags.DurationVar(&t.DigestInterval, "digest-interval", t.DigestInterval, "least time between two comparisons of the nodes' data")
	flags.StringVar(&t.LogStore, "log-store", "", "segments or bolt, for a new data directory (default: segments)")
	flags.IntVar(&l.MaxClients, "max-clients", l.MaxClients, "most client connections")
	flags.Var(sizeFlag[int]{&l.MaxRequestBytes}, "max-request-bytes", "largest command or transaction")
	flags.Var(sizeFlag[int]{&l.MaxReplyBytes}, "max-reply-bytes", "most reply bytes waiting for one client")
	flags.Var(sizeFlag[int]{&l.MaxPushBytes}, "max-push-bytes", "most bytes waiting for one subscriber")
	flags.Var(sizeFlag[int64]{&l.MemoryLimit}, "memory-limit", "resident memory to stay below (default: the cgroup's limit, or else the machine's memory)")
	flags.StringVar(&o.sentinel.Master, "sentinel-master", "mymaster", "the `NAME` by which Sentinel clients ask for the leader")
	o.addPasswordFlags(flags, "the default user's password on this node")
	flags.StringVar(&o.logLevel, "log-level", logLevel, "debug, info, warn or error")
	flags.StringVar(&o.logFormat, "log-format", "text", "text or json")
	flags.BoolVar(&o.pprof, "pprof", false, "serve /debug/pprof on the HTTP port, to admin users")
}

// logger checks the options, and returns the logger they describe.
func (o *sharedOptions) logger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(o.logLevel)) != nil {
		return nil, usagef("--log-level must be debug, info, warn or error, not %q", o.logLevel)
	}
	if err := cmp.Or(o.limits.Check(), o.tuning.Check(), o.sentinel.Check()); err != nil {
		return nil, usageError{err}
	}
	if err := o.readPassword(); err != nil {
		return nil, err
	}
	switch options := (&slog.HandlerOptions{Level: level}); o.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, usagef("--log-format must be text or json, not %q", o.logFormat)
}

// nodeOptions are the flags that differ between nodes.
type nodeOptions struct {
	dir, name                        string
	addr, peerAddr, httpAddr         string
	advertised, advertisedPeer       string
	sentinelAddr, advertisedSentinel string
	clusterAddr, advertisedCluster   string
	shards                           shardsFlag
	initialCluster, join             []string
	nonVoter                         bool
	maxFeatureLevel                  levelFlag

	founders []raftnode.Founder
}

func (o *nodeOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.dir, "dir", defaultDir, "data directory")
	flags.StringVar(&o.name, "name", "", "this node's name (default: from --initial-cluster, else n1, or its peer address with --join)")
	flags.StringVar(&o.addr, "addr", defaultAddr, "`HOST:PORT` for clients")
	flags.StringVar(&o.peerAddr, "peer-addr", "", "`HOST:PORT` for other nodes (default: from --initial-cluster, else the client port + 10000)")
	flags.StringVar(&o.httpAddr, "http-addr", "", "`HOST:PORT` for the status page, metrics and health checks (default: off)")
	flags.StringVar(&o.sentinelAddr, "sentinel-addr", "", "`HOST:PORT` on which to answer as Redis Sentinel (default: off)")
	flags.StringVar(&o.clusterAddr, "cluster-addr", "", "`HOST:PORT` for Redis Cluster clients (default: off)")
	flags.StringVar(&o.advertised, "advertise-addr", "", "`HOST:PORT` at which clients reach this node (default: --addr)")
	flags.StringVar(&o.advertisedPeer, "advertise-peer-addr", "", "`HOST:PORT` at which other nodes reach this one (default: from --initial-cluster, else --peer-addr)")
	flags.StringVar(&o.advertisedSentinel, "advertise-sentinel-addr", "", "`HOST:PORT` at which clients reach the Sentinel port (default: --sentinel-addr, on the host of --advertise-addr)")
	flags.StringVar(&o.advertisedCluster, "advertise-cluster-addr", "", "`HOST:PORT` at which cluster clients reach this node (default: --cluster-addr, on the host of --advertise-addr)")
	o.shards.addFlag(flags)
	flags.StringSliceVar(&o.initialCluster, "initial-cluster", nil, "every `NAME=HOST:PORT,...` of a new cluster, by peer address; used on the first start")
	flags.StringSliceVar(&o.join, "join", nil, "peer addresses, `HOST:PORT,...`, of a running cluster; used on the first start")
	flags.BoolVar(&o.nonVoter, "non-voter", false, "with --join, stay a read replica without a vote")
	flags.Var(&o.maxFeatureLevel, "max-feature-level", "keep the cluster at or below feature level `N`, so that an older release can be put back (default: the newest)")
}

// complete checks the options and fills in the defaults that depend on others.
func (o *nodeOptions) complete() error {
	if len(o.initialCluster) > 0 && len(o.join) > 0 {
		return usagef("give --initial-cluster or --join, not both")
	}
	if o.nonVoter && len(o.join) == 0 {
		return usagef("--non-voter needs --join")
	}
	if o.advertisedSentinel != "" && o.sentinelAddr == "" {
		return usagef("--advertise-sentinel-addr needs --sentinel-addr")
	}
	if o.advertisedCluster != "" && o.clusterAddr == "" {
		return usagef("--advertise-cluster-addr needs --cluster-addr")
	}
	if host, port, ok := splitAddr(o.advertisedCluster); ok && (host == "" || port == 0 || net.ParseIP(host).IsUnspecified()) {
		return usagef("--advertise-cluster-addr wants a host and port that clients can be sent to, not %q", o.advertisedCluster)
	}
	if o.shards > 0 && o.maxFeatureLevel == 1 {
		return usagef("--shards needs feature level 2: leave out --max-feature-level 1")
	}
	if err := o.readInitialCluster(); err != nil {
		return err
	}
	for flag, addrs := range map[string][]string{
		"addr": {o.addr}, "peer-addr": {o.peerAddr}, "advertise-addr": {o.advertised}, "advertise-peer-addr": {o.advertisedPeer}, "join": o.join,
		"http-addr": {o.httpAddr}, "sentinel-addr": {o.sentinelAddr}, "advertise-sentinel-addr": {o.advertisedSentinel},
		"cluster-addr": {o.clusterAddr}, "advertise-cluster-addr": {o.advertisedCluster},
	} {
		for _, addr := range addrs {
			if _, _, ok := splitAddr(addr); !ok && (addr != "" || flag == "addr") {
				return usagef("--%s wants HOST:PORT, not %q", flag, addr)
			}
		}
	}
	if o.peerAddr == "" {
		host, port, _ := splitAddr(o.addr)
		if port != 0 {
			port = 1024 + (port+peerPortOffset-1024)%(65536-1024) // wraps past the last port
		}
		o.peerAddr = net.JoinHostPort(host, strconv.Itoa(port))
	}
	return nil
}

func (o *nodeOptions) readInitialCluster() error {
	listed := false
	for _, item := range o.initialCluster {
		name, addr, _ := strings.Cut(strings.TrimSpace(item), "=")
		if _, port, ok := splitAddr(addr); !ok || port == 0 {
			return usagef("--initial-cluster wants NAME=HOST:PORT, not %q", item)
		}
		o.founders = append(o.founders, raftnode.Founder{Name: name, PeerAddr: addr})
		if name == o.name || o.name == "" && addr == cmp.Or(o.advertisedPeer, o.peerAddr) {
			listed, o.name = true, name
			o.peerAddr, o.advertisedPeer = cmp.Or(o.peerAddr, addr), cmp.Or(o.advertisedPeer, addr)
		}
	}
	if len(o.founders) > 0 && !listed {
		return usagef("--name must be one of the names in --initial-cluster, not %q", o.name)
	}
	return nil
}

func splitAddr(addr string) (host string, port int, ok bool) {
	host, portText, err := net.SplitHostPort(addr)
	number, portErr := strconv.ParseUint(portText, 10, 16)
	return host, int(number), err == nil && portErr == nil
}

// levelFlag is a feature level, or 0 if none was given.
type levelFlag uint64

func (f *levelFlag) Set(text string) error {
	level, err := strconv.ParseUint(text, 10, 16)
	if err != nil || level == 0 {
		return errors.New("a feature level is a number from 1 to 65535")
	}
	*f = levelFlag(level)
	return nil
}

func (f *levelFlag) String() string { return strconv.FormatUint(uint64(*f), 10) }

func (*levelFlag) Type() string { return "uint" }

// shardsFlag is a number of shards, or 0 if none was given.
type shardsFlag int

func (f *shardsFlag) addFlag(flags *pflag.FlagSet) {
	flags.Var(f, "shards", fmt.Sprintf("found the cluster with `N` shards, from 1 to %d; it cannot be changed later (default: unsharded)", raftnode.MaxShards))
}

func (f *shardsFlag) Set(text string) error {
	count, err := strconv.Atoi(text)
	if err != nil || count < 1 || count > raftnode.MaxShards {
		return fmt.Errorf("a cluster has from 1 to %d shards, since every node holds them all; leave the flag out for none", raftnode.MaxShards)
	}
	*f = shardsFlag(count)
	return nil
}

func (f *shardsFlag) String() string { return strconv.Itoa(int(*f)) }

func (*shardsFlag) Type() string { return "int" }
