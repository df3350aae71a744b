package api

import (
	"crypto/rand"
	"encoding/hex"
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

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// infoSection is one section of INFO. Fields of Redis that nothing here measures
// are left out.
type infoSection struct {
	title     string
	byDefault bool
	write     func(s *Server, field func(name string, value any))
}

func infoSections() []infoSection {
	return []infoSection{
		{"Server", true, (*Server).infoServer},
		{"Clients", true, (*Server).infoClients},
		{"Memory", true, (*Server).infoMemory},
		{"Persistence", true, (*Server).infoPersistence},
		{"Stats", true, (*Server).infoStats},
		{"Replication", true, (*Server).infoReplication},
		{"Raft", true, (*Server).infoRaft},
		{"CPU", true, (*Server).infoCPU},
		{"Modules", true, func(*Server, func(string, any)) {}},
		{"Commandstats", false, (*Server).infoCommands},
		{"Errorstats", true, (*Server).infoErrors},
		{"Latencystats", false, (*Server).infoLatencies},
		{"Cluster", true, func(_ *Server, field func(string, any)) { field("cluster_enabled", 0) }},
		{"Keyspace", true, (*Server).infoKeyspace},
	}
}

func (c *conn) info(args [][]byte) error {
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return engine.Is(arg, name) })
	}
	all, defaults := asked("all") || asked("everything"), len(args) == 1 || asked("default")
	var sections []string
	offered := infoSections()
	if c.viaSentinel {
		offered = sentinelInfoSections()
	}
	for _, section := range offered {
		if all || defaults && section.byDefault || asked(strings.ToLower(section.title)) {
			text := []byte("# " + section.title + "\r\n")
			section.write(c.server, func(name string, value any) { text = fmt.Appendf(text, "%s:%v\r\n", name, value) })
			sections = append(sections, string(text))
		}
	}
	c.reply().Verbatim("txt", strings.Join(sections, "\r\n"))
	return nil
}

func newRunID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

func (s *Server) infoServer(field func(string, any)) {
	s.infoPort("standalone", s.config.Listener, field)
}

func (s *Server) infoPort(mode string, l net.Listener, field func(string, any)) {
	_, port, _ := net.SplitHostPort(l.Addr().String())
	field("redis_version", redisVersion)
	field("redoubt_version", s.config.Version)
	field("redis_mode", mode)
	field("os", runtime.GOOS+" "+runtime.GOARCH)
	field("arch_bits", strconv.IntSize)
	field("go_version", runtime.Version())
	field("process_id", os.Getpid())
	field("run_id", s.runID)
	field("tcp_port", port)
	field("server_time_usec", time.Now().UnixMicro())
	field("uptime_in_seconds", int64(s.uptime()/time.Second))
	field("uptime_in_days", int64(s.uptime()/(24*time.Hour)))
}

func (s *Server) infoClients(field func(string, any)) {
	clients, blocked, subscribed := s.clients(), uint64(0), uint64(0)
	for _, c := range clients {
		blocked, subscribed = blocked+wire.Bit(c.isBlocked()), subscribed+wire.Bit(c.isSubscriber())
	}
	field("connected_clients", len(clients))
	field("maxclients", s.config.MaxClients)
	field("blocked_clients", blocked)
	field("pubsub_clients", subscribed)
	field("config_subscriptions", s.changes.Count())
	field("tracking_clients", s.tracking.Size().Clients)
	s.node.FSM().Inspect(func(state *engine.State) {
		keys, evenDeleted := state.AwaitedKeys()
		field("total_blocking_keys", keys)
		field("total_blocking_keys_on_nokey", evenDeleted)
	})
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

func (s *Server) infoMemory(field func(string, any)) {
	size := func(name string, bytes int64) {
		field(name, bytes)
		field(name+"_human", humanBytes(bytes))
	}
	s.node.FSM().Inspect(func(state *engine.State) {
		limit, policy := state.MemoryLimit()
		size("used_memory", state.UsedMemory())
		size("maxmemory", limit)
		field("maxmemory_policy", policy)
		size("memory_limit", s.config.MemoryLimit)
		size("smallest_memory_limit", state.NodeLimit())
		size("memory_ceiling", state.Ceiling())
		size("mem_watches_and_waits", state.ClientBytes())
		state.ReportMemory(field)
	})
	held, budget := s.ClientMemory()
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

func (s *Server) infoPersistence(field func(string, any)) {
	saving, last, changes := s.snapshotState()
	field("loading", 0) // clients are served only once the snapshot is loaded
	field("async_loading", 0)
	field("rdb_changes_since_last_save", changes)
	field("rdb_bgsave_in_progress", wire.Bit(saving))
	field("rdb_last_save_time", last.Unix())
	outcome := "ok"
	if s.node.Metrics().SnapshotFailed {
		outcome = "err"
	}
	field("rdb_last_bgsave_status", outcome)
	// The Raft log is the append-only file, and a node stops if it cannot write it.
	field("aof_enabled", 1)
	field("aof_rewrite_in_progress", 0)
	field("aof_rewrite_scheduled", 0)
	field("aof_last_write_status", "ok")
}

func (s *Server) infoStats(field func(string, any)) {
	rates, tracked := s.stats.Rates(), s.tracking.Size()
	_, errors := s.stats.Errors()
	field("total_connections_received", s.stats.Accepted.Load())
	field("total_commands_processed", s.stats.Calls())
	field("instantaneous_ops_per_sec", int64(rates.Calls))
	field("total_net_input_bytes", s.stats.BytesIn.Load())
	field("total_net_output_bytes", s.stats.BytesOut.Load())
	field("instantaneous_input_kbps", fmt.Sprintf("%.2f", rates.BytesIn/1024))
	field("instantaneous_output_kbps", fmt.Sprintf("%.2f", rates.BytesOut/1024))
	field("rejected_connections", s.stats.Refused.Load())
	s.node.FSM().Inspect(func(state *engine.State) {
		channels, patterns, shardChannels := state.ActiveCounts()
		field("expired_keys", state.Host.Expired.Load())
		field("evicted_keys", state.Host.Evicted.Load())
		field("evicted_clients", s.evicted.Load())
		field("keyspace_hits", state.Host.Hits.Load())
		field("keyspace_misses", state.Host.Misses.Load())
		field("pubsub_channels", channels)
		field("pubsub_patterns", patterns)
		field("pubsubshard_channels", shardChannels)
	})
	field("total_forks", 0) // a node neither forks nor migrates keys
	field("migrate_cached_sockets", 0)
	field("tracking_total_keys", tracked.Keys)
	field("tracking_total_items", tracked.Items)
	field("tracking_total_prefixes", tracked.Prefixes)
	for _, names := range [][2]string{{"auth", "auth"}, {"cmd", "command"}, {"key", "key"}, {"channel", "channel"}} {
		field("acl_access_denied_"+names[0], s.refusals.Total(names[1]))
	}
	field("total_error_replies", errors)
	field("client_output_buffer_limit_disconnections", s.stats.Overflows.Load())
}

func (s *Server) infoReplication(field func(string, any)) {
	replicas := s.replicas()
	field("role", "master")
	field("connected_slaves", len(replicas))
	for i, r := range replicas {
		field(fmt.Sprint("slave", i), fmt.Sprintf("ip=%s,port=%s,state=online,offset=%d,lag=%d", r.host, r.port, r.index, r.silence/time.Second))
	}
	field("master_repl_offset", s.node.FSM().Begun())
}

func (*Server) infoCPU(field func(string, any)) {
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil {
		field("used_cpu_sys", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
		field("used_cpu_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (s *Server) infoCommands(field func(string, any)) {
	for _, cmd := range s.table.All {
		if c := s.stats.Command(cmd.ID); c.Calls+c.Rejected > 0 {
			field("cmdstat_"+cmd.FullName, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				c.Calls, c.Time.Microseconds(), micros(c.Time)/float64(max(c.Calls, 1)), c.Rejected, c.Failed))
		}
	}
}

func (s *Server) infoErrors(field func(string, any)) {
	byCode, _ := s.stats.Errors()
	for _, code := range slices.Sorted(maps.Keys(byCode)) {
		field("errorstat_"+code, fmt.Sprint("count=", byCode[code]))
	}
}

func (s *Server) infoLatencies(field func(string, any)) {
	for _, cmd := range s.table.All {
		if c := s.stats.Command(cmd.ID); c.Calls > 0 {
			field("latency_percentiles_usec_"+cmd.FullName,
				fmt.Sprintf("p50=%.3f,p99=%.3f,p99.9=%.3f", micros(c.Percentile(50)), micros(c.Percentile(99)), micros(c.Percentile(99.9))))
		}
	}
}

func (s *Server) infoKeyspace(field func(string, any)) {
	s.node.FSM().Inspect(func(state *engine.State) {
		for db := range engine.Databases {
			if keys, expiring := state.KeyCount(db); keys > 0 {
				field(fmt.Sprint("db", db), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", keys, expiring, state.MeanTTL(db, time.Now().UnixMilli())))
			}
		}
	})
}

func (s *Server) infoRaft(field func(string, any)) {
	status := s.node.Status()
	field("raft_name", status.Name)
	field("raft_cluster_id", status.Cluster)
	field("raft_role", status.Role)
	field("raft_leader", status.Leader)
	field("raft_term", status.Term)
	field("raft_voters", status.Voters)
	field("raft_members", status.Members)
	field("raft_first_index", status.FirstIndex)
	field("raft_last_index", status.LastIndex)
	field("raft_commit_index", status.CommitIndex)
	field("raft_applied_index", status.AppliedIndex)
	field("raft_snapshot_index", status.SnapshotIndex)
	field("raft_disk_free_bytes", s.node.Metrics().DiskFreeBytes)
	field("raft_feature_level", status.FeatureLevel)
	field("raft_max_feature_level", status.MaxFeatureLevel)
	field("raft_digest_status", status.Digests)
	field("raft_digest_verified_index", status.VerifiedIndex)
	field("raft_digest_mismatch_index", max(status.MismatchIndex, status.DivergedIndex))
	field("raft_digest_disputed_index", status.DisputedIndex)
}
