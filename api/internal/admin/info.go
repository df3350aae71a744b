package admin

import (
	"fmt"
	"maps"
	"net"
	"os"
	"runtime"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Field adds a line to a section of INFO.
type Field func(name string, value any)

// Section is one section of INFO. Fields of Redis that nothing here measures are left out.
type Section struct {
	Title     string
	ByDefault bool
	Write     func(Field)
}

// report is what the sections are written from. Numbers about the data are sums over the groups.
type report struct {
	*Admin
	hub    *hub.Hub
	groups []*raftnode.Group
	// ownGroups is set on the cluster port. Its clients ask every master and add up the keys,
	// and expect a master's replicas to be those of CLUSTER NODES.
	ownGroups func() []int
}

func (r report) asClusterNode() bool { return r.ownGroups != nil }

func (a *Admin) info(c *conn.Conn, args [][]byte) error {
	r := report{Admin: a, hub: c.Hub, groups: GroupsOf(a.Node)}
	WriteInfo(c.Reply(), args, r.sections(Standalone, a.config.Listener))
	return nil
}

// ClusterInfo returns the handler of INFO for the cluster port, which listens on l.
// ownGroups returns those that the node is the master of.
func (a *Admin) ClusterInfo(mode string, l net.Listener, ownGroups func() []int) conn.Handler {
	return func(c *conn.Conn, args [][]byte) error {
		r := report{Admin: a, hub: c.Hub, groups: GroupsOf(a.Node), ownGroups: ownGroups}
		WriteInfo(c.Reply(), args, r.sections(mode, l))
		return nil
	}
}

func (r report) sections(mode string, l net.Listener) []Section {
	sections := []Section{
		{"Server", true, func(field Field) { r.server(mode, l, field) }},
		{"Clients", true, r.clients},
		{"Memory", true, r.memory},
		{"Persistence", true, r.persistence},
		{"Stats", true, r.stats},
		{"Replication", true, r.replication},
		{"Raft", true, r.raft},
	}
	if len(r.groups) > 1 {
		sections = append(sections, Section{"Shards", true, r.shards})
	}
	return append(sections, []Section{
		{"CPU", true, r.cpu},
		{"Modules", true, func(Field) {}},
		{"Commandstats", false, r.commands},
		{"Errorstats", true, r.errors},
		{"Latencystats", false, r.latencies},
		{"Cluster", true, func(field Field) { field("cluster_enabled", wire.Bit(r.asClusterNode())) }},
		{"Keyspace", true, r.keyspace},
	}...)
}

// ProcessSections returns the sections that say nothing of the data, for a port in another mode.
func (a *Admin) ProcessSections(h *hub.Hub, mode string, l net.Listener) []Section {
	r := report{Admin: a, hub: h, groups: GroupsOf(a.Node)}
	return []Section{
		{"Server", true, func(field Field) { r.server(mode, l, field) }},
		{"Clients", true, r.clients},
		{"Stats", true, r.stats},
		{"CPU", true, r.cpu},
	}
}

// WriteInfo writes the reply to an INFO with those arguments.
func WriteInfo(w *resp.Writer, args [][]byte, offered []Section) {
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return engine.Is(arg, name) })
	}
	all, defaults := asked("all") || asked("everything"), len(args) == 1 || asked("default")
	var sections []string
	for _, section := range offered {
		if all || defaults && section.ByDefault || asked(strings.ToLower(section.Title)) {
			text := []byte("# " + section.Title + "\r\n")
			section.Write(func(name string, value any) { text = fmt.Appendf(text, "%s:%v\r\n", name, value) })
			sections = append(sections, string(text))
		}
	}
	w.Verbatim("txt", strings.Join(sections, "\r\n"))
}

func (r report) server(mode string, l net.Listener, field Field) {
	_, port, _ := net.SplitHostPort(l.Addr().String())
	field("redis_version", protocol.RedisVersion)
	field("redoubt_version", r.config.Version)
	field("redis_mode", mode)
	field("os", runtime.GOOS+" "+runtime.GOARCH)
	field("arch_bits", strconv.IntSize)
	field("go_version", runtime.Version())
	field("process_id", os.Getpid())
	field("run_id", r.runID)
	field("tcp_port", port)
	field("server_time_usec", time.Now().UnixMicro())
	field("uptime_in_seconds", int64(r.hub.Recorder.Uptime()/time.Second))
	field("uptime_in_days", int64(r.hub.Recorder.Uptime()/(24*time.Hour)))
}

func (r report) clients(field Field) {
	clients, blocked, subscribed := r.hub.Clients.Listed(), uint64(0), uint64(0)
	for _, c := range clients {
		blocked, subscribed = blocked+wire.Bit(c.IsBlocked()), subscribed+wire.Bit(c.IsSubscriber())
	}
	field("connected_clients", len(clients))
	field("maxclients", r.hub.MaxClients)
	field("blocked_clients", blocked)
	field("pubsub_clients", subscribed)
	field("config_subscriptions", r.hub.Changes.Count())
	field("tracking_clients", r.hub.Tracking.Size().Clients)
	var awaited, awaitedEvenDeleted int
	inspectEach(r.groups, func(state *engine.State) {
		keys, evenDeleted := state.AwaitedKeys()
		awaited, awaitedEvenDeleted = awaited+keys, awaitedEvenDeleted+evenDeleted
	})
	field("total_blocking_keys", awaited)
	field("total_blocking_keys_on_nokey", awaitedEvenDeleted)
}

func humanBytes(n int64) string {
	size, unit := float64(n), 0
	for ; size >= 1024 && unit < 5; unit++ {
		size /= 1024
	}
	if unit == 0 {
		return fmt.Sprintf("%dB", n)
	}
	return fmt.Sprintf("%.2f%c", size, "BKMGTP"[unit])
}

func (r report) memory(field Field) {
	size := func(name string, bytes int64) {
		field(name, bytes)
		field(name+"_human", humanBytes(bytes))
	}
	var used, ofClients int64
	inspectEach(HoldingKeys(r.groups), func(state *engine.State) { used += state.UsedMemory() })
	inspectEach(r.groups, func(state *engine.State) { ofClients += state.ClientBytes() })
	r.Node.FSM().Inspect(func(state *engine.State) { // group 0 has the limits undivided, and all scripts and functions
		limit, policy := state.MemoryLimit()
		size("used_memory", used)
		size("maxmemory", limit)
		field("maxmemory_policy", policy)
		size("memory_limit", r.hub.MemoryLimit)
		size("smallest_memory_limit", state.NodeLimit())
		size("memory_ceiling", state.Ceiling())
		size("mem_watches_and_waits", ofClients)
		state.ReportMemory(field)
	})
	held, budget := r.hub.ClientMemory()
	size("mem_clients_normal", held)
	size("maxmemory_clients", budget)
	var mapped, resident int64
	statm, _ := os.ReadFile("/proc/self/statm") // only Linux tells
	if _, err := fmt.Sscan(string(statm), &mapped, &resident); err == nil {
		size("used_memory_rss", resident*int64(os.Getpagesize()))
	}
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	field("allocator_allocated", heap[0].Value.Uint64())
	field("mem_allocator", "go")
	field("mem_not_counted_for_evict", 0) // used_memory is exactly what maxmemory limits
	field("lazyfree_pending_objects", 0)  // the collector does all freeing
}

func (r report) persistence(field Field) {
	saving, last, changes := r.snapshotState(r.hub)
	field("loading", 0) // clients are served only once the snapshot is loaded
	field("async_loading", 0)
	field("rdb_changes_since_last_save", changes)
	field("rdb_bgsave_in_progress", wire.Bit(saving))
	field("rdb_last_save_time", last.Unix())
	outcome := "ok"
	if slices.ContainsFunc(r.groups, func(g *raftnode.Group) bool { return g.Metrics().SnapshotFailed }) {
		outcome = "err"
	}
	field("rdb_last_bgsave_status", outcome)
	// The Raft log is the append-only file, and a node stops if it cannot write it.
	field("aof_enabled", 1)
	field("aof_rewrite_in_progress", 0)
	field("aof_rewrite_scheduled", 0)
	field("aof_last_write_status", "ok")
}

func (r report) stats(field Field) {
	rates, tracked := r.hub.Recorder.Stats.Rates(), r.hub.Tracking.Size()
	_, errors := r.hub.Recorder.Stats.Errors()
	field("total_connections_received", r.hub.Recorder.Stats.Accepted.Load())
	field("total_commands_processed", r.hub.Recorder.Stats.Calls())
	field("instantaneous_ops_per_sec", int64(rates.Calls))
	field("total_net_input_bytes", r.hub.Recorder.Stats.BytesIn.Load())
	field("total_net_output_bytes", r.hub.Recorder.Stats.BytesOut.Load())
	field("instantaneous_input_kbps", fmt.Sprintf("%.2f", rates.BytesIn/1024))
	field("instantaneous_output_kbps", fmt.Sprintf("%.2f", rates.BytesOut/1024))
	field("rejected_connections", r.hub.Recorder.Stats.Refused.Load())
	var expired, evicted, hits, misses int64
	var channels, patterns, shardChannels int
	inspectEach(r.groups, func(state *engine.State) {
		expired, evicted = expired+state.Host.Expired.Load(), evicted+state.Host.Evicted.Load()
		hits, misses = hits+state.Host.Hits.Load(), misses+state.Host.Misses.Load()
		c, p, s := state.ActiveCounts()
		channels, patterns, shardChannels = channels+c, patterns+p, shardChannels+s
	})
	field("expired_keys", expired)
	field("evicted_keys", evicted)
	field("evicted_clients", r.hub.Clients.Evicted())
	field("keyspace_hits", hits)
	field("keyspace_misses", misses)
	field("pubsub_channels", channels)
	field("pubsub_patterns", patterns)
	field("pubsubshard_channels", shardChannels)
	field("total_forks", 0) // a node neither forks nor migrates keys
	field("migrate_cached_sockets", 0)
	field("tracking_total_keys", tracked.Keys)
	field("tracking_total_items", tracked.Items)
	field("tracking_total_prefixes", tracked.Prefixes)
	for _, names := range [][2]string{{"auth", "auth"}, {"cmd", "command"}, {"key", "key"}, {"channel", "channel"}} {
		field("acl_access_denied_"+names[0], r.hub.Recorder.Refusals.Total(names[1]))
	}
	field("total_error_replies", errors)
	field("client_output_buffer_limit_disconnections", r.hub.Recorder.Stats.Overflows.Load())
}

func (r report) replication(field Field) {
	var replicas []replica
	if !r.asClusterNode() {
		replicas = replicasIn(r.groups)
	}
	field("role", "master")
	field("connected_slaves", len(replicas))
	for i, other := range replicas {
		field(fmt.Sprint("slave", i), fmt.Sprintf("ip=%s,port=%s,state=online,offset=%d,lag=%d", other.host, other.port, other.index, other.silence/time.Second))
	}
	field("master_repl_offset", replicationOffset(r.groups))
}

func (report) cpu(field Field) {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err == nil {
		field("used_cpu_sys", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
		field("used_cpu_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (r report) commands(field Field) {
	for _, cmd := range r.hub.Table.All {
		if c := r.hub.Recorder.Stats.Command(cmd.ID); c.Calls+c.Rejected > 0 {
			field("cmdstat_"+cmd.FullName, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				c.Calls, c.Time.Microseconds(), micros(c.Time)/float64(max(c.Calls, 1)), c.Rejected, c.Failed))
		}
	}
}

func (r report) errors(field Field) {
	byCode, _ := r.hub.Recorder.Stats.Errors()
	for _, code := range slices.Sorted(maps.Keys(byCode)) {
		field("errorstat_"+code, fmt.Sprint("count=", byCode[code]))
	}
}

func (r report) latencies(field Field) {
	for _, cmd := range r.hub.Table.All {
		if c := r.hub.Recorder.Stats.Command(cmd.ID); c.Calls > 0 {
			field("latency_percentiles_usec_"+cmd.FullName,
				fmt.Sprintf("p50=%.3f,p99=%.3f,p99.9=%.3f", micros(c.Percentile(50)), micros(c.Percentile(99)), micros(c.Percentile(99.9))))
		}
	}
}

func (r report) keyspace(field Field) {
	groups := HoldingKeys(r.groups)
	if r.asClusterNode() {
		own := r.ownGroups()
		groups = slices.DeleteFunc(slices.Clone(groups), func(g *raftnode.Group) bool { return !slices.Contains(own, slices.Index(r.groups, g)) })
	}
	var dbs [engine.Databases]struct{ keys, expiring, meanTTL int64 }
	inspectEach(groups, func(state *engine.State) {
		for db := range dbs {
			keys, expiring := state.KeyCount(db)
			sum := &dbs[db]
			sum.keys, sum.expiring = sum.keys+int64(keys), sum.expiring+int64(expiring)
			if expiring > 0 { // a running mean, as the total of the times can overflow
				ttl, weight := state.MeanTTL(db, time.Now().UnixMilli()), float64(sum.expiring-int64(expiring))/float64(sum.expiring)
				sum.meanTTL = ttl + int64(weight*float64(sum.meanTTL-ttl))
			}
		}
	})
	for db, sum := range dbs {
		if sum.keys > 0 {
			field(fmt.Sprint("db", db), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", sum.keys, sum.expiring, sum.meanTTL))
		}
	}
}
