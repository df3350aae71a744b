package web

import (
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

func (s *Server) metrics() handler {
	runtime := prometheus.NewRegistry()
	runtime.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return func(client *session, _ *http.Request) (http.HandlerFunc, error) {
		fields, err := client.info("clients", "memory", "stats", "commandstats", "errorstats", "keyspace")
		if err != nil {
			return nil, err
		}
		var m scrape
		m.commands(fields)
		m.requests(s)
		m.data(fields)
		m.raft(s)
		own := prometheus.NewRegistry()
		// One series that cannot be gathered should not hide the others.
		options := promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, ErrorLog: s.http.ErrorLog}
		return promhttp.HandlerFor(prometheus.Gatherers{own, runtime}, options).ServeHTTP, own.Register(m)
	}
}

// scrape is the metrics of one moment, as a prometheus.Collector.
type scrape []prometheus.Metric

func (scrape) Describe(chan<- *prometheus.Desc) {}

func (m scrape) Collect(out chan<- prometheus.Metric) {
	for _, metric := range m {
		out <- metric
	}
}

func (m *scrape) commands(fields info) {
	for name, c := range fields.group("cmdstat_") {
		m.counter("commands_total", "Commands run for this node's clients.", c.number("calls"), "command", name)
		m.counter("commands_failed_total", "Commands that ran and gave an error.", c.number("failed_calls"), "command", name)
		m.counter("commands_rejected_total", "Commands refused before they ran.", c.number("rejected_calls"), "command", name)
		m.counter("command_seconds_total", "Time spent running commands, without replication.", c.number("usec")/1e6, "command", name)
	}
	for code, e := range fields.group("errorstat_") {
		m.counter("errors_total", "Error replies, by their first word.", e.number("count"), "code", code)
	}
	m.gauge("clients", "Client connections.", fields.number("connected_clients"))
	m.gauge("clients_blocked", "Clients waiting in a blocking command.", fields.number("blocked_clients"))
	m.gauge("clients_limit", "Most client connections.", fields.number("maxclients"))
	m.counter("connections_total", "Client connections accepted.", fields.number("total_connections_received"))
	m.counter("connections_rejected_total", "Client connections refused at the limit.", fields.number("rejected_connections"))
	m.counter("received_bytes_total", "Bytes from clients.", fields.number("total_net_input_bytes"))
	m.counter("sent_bytes_total", "Bytes to clients.", fields.number("total_net_output_bytes"))
}

func (m *scrape) requests(s *Server) {
	const help = "Time to answer a command or pipeline, with replication."
	reads, writes := s.config.API.Latencies()
	m.seconds("request_duration_seconds", help, reads, "kind", "read")
	m.seconds("request_duration_seconds", help, writes, "kind", "write")
}

func (m *scrape) data(fields info) {
	for db, keys := range fields.group("db") {
		m.gauge("keys", "Keys in a database.", keys.number("keys"), "db", db)
		m.gauge("keys_expiring", "Keys with a deadline.", keys.number("expires"), "db", db)
	}
	m.counter("keys_expired_total", "Keys removed at their deadline.", fields.number("expired_keys"))
	m.counter("keys_evicted_total", "Keys removed to stay within maxmemory.", fields.number("evicted_keys"))
	m.counter("keyspace_hits_total", "Reads that found their key.", fields.number("keyspace_hits"))
	m.counter("keyspace_misses_total", "Reads that did not find their key.", fields.number("keyspace_misses"))
	m.gauge("memory_used_bytes", "Size of the data, as maxmemory counts it.", fields.number("used_memory"))
	m.gauge("memory_limit_bytes", "The maxmemory setting, or 0.", fields.number("maxmemory"))
	m.gauge("memory_ceiling_bytes", "The size that no command may take the data above, or 0.", fields.number("memory_ceiling"))
}

// raft takes the leader, term, indexes and followers from group 0. What calls for an alert covers all groups.
func (m *scrape) raft(s *Server) {
	groups := admin.GroupsOf(s.config.Node)
	status, node := s.config.Node.Status(), totalMetrics(groups)
	inAny := func(holds func(*raftnode.Group) bool) bool { return slices.ContainsFunc(groups, holds) }
	flag := func(name, help string, set bool) { m.gauge(name, help, float64(wire.Bit(set))) }
	m.gauge("node_info", "Always 1.", 1, "name", status.Name, "version", status.Version)
	flag("raft_is_leader", "Whether this node leads.", status.Role == "leader")
	flag("raft_has_quorum", "Whether this node has had a working quorum within the command timeout.", !inAny(backend.LacksQuorum))
	flag("raft_diverged", "Whether this node's data differs from the majority's.", inAny(func(g *raftnode.Group) bool { return g.Status().DivergedIndex != 0 }))
	flag("raft_unverified", "Whether this node's data has not been compared with a majority's lately.",
		inAny(func(g *raftnode.Group) bool { return g.Status().Digests == "unverified" }))
	flag("raft_disputed", "Whether voters' data differs, and no majority agrees.", inAny(func(g *raftnode.Group) bool { return g.Status().DisputedIndex != 0 }))
	m.gauge("raft_feature_level", "The cluster's feature level.", float64(status.FeatureLevel))
	flag("disk_stalled", "Whether a write to the disk is stuck.", node.DiskStalled)
	flag("disk_refusing_writes", "Whether commands that may add data are refused for lack of disk space.",
		inAny(func(g *raftnode.Group) bool { return g.CheckRoom() != nil }))
	flag("snapshot_failed", "Whether the last attempt at a snapshot failed.", node.SnapshotFailed)
	if node.DiskFreeBytes >= 0 {
		m.gauge("disk_free_bytes", "Free space on the disk of the data directory.", float64(node.DiskFreeBytes))
	}
	m.gauge("raft_members", "Members of the cluster.", float64(status.Members))
	m.gauge("raft_voters", "Members that vote.", float64(status.Voters))
	m.gauge("raft_term", "The current term.", float64(status.Term))
	m.counter("raft_elections_total", "Elections whose winner this node learned of.", float64(node.Elections))
	m.gauge("raft_commit_index", "The last log entry known to be committed.", float64(status.CommitIndex))
	m.gauge("raft_applied_index", "The last log entry applied.", float64(status.AppliedIndex))
	for _, f := range node.Followers {
		m.gauge("raft_follower_lag_entries", "Committed entries that a follower has yet to store.", float64(f.LagEntries), "follower", f.Name)
		up := time.Since(f.LastSeen) < followerSilence
		m.gauge("raft_follower_up", "Whether a follower has answered in the last 5 seconds.", float64(wire.Bit(up)), "follower", f.Name)
	}
	m.seconds("log_sync_duration_seconds", "Time to append to the log and sync it.", node.SyncMicros)
	m.histogram("batch_requests", "Commands or pipelines in each batch that this node sent.", node.BatchRequests, scale{0, 13, 1})
	m.histogram("batch_bytes", "Size of each batch that this node sent.", node.BatchBytes, scale{6, 26, 1})
	m.histogram("snapshot_duration_seconds", "Time to take a snapshot.", node.SnapshotMicros, scale{13, 29, 1e6})
	m.gauge("snapshot_bytes", "Size of the latest snapshot.", float64(node.SnapshotBytes))
	m.gauge("snapshot_index", "The last log entry in the latest snapshot.", float64(status.SnapshotIndex))
	m.counter("snapshots_loaded_total", "Snapshots loaded, at the start or from the leader.", float64(node.SnapshotsLoaded))
	m.shards(status.Shards(), groups)
}

// totalMetrics returns those of group 0, with the shards' use of the disk added.
func totalMetrics(groups []*raftnode.Group) raftnode.Metrics {
	total := groups[0].Metrics()
	add := func(to *histogram.Counts, more histogram.Counts) {
		to.Sum += more.Sum
		for i, n := range more.Buckets {
			to.Buckets[i] += n
		}
	}
	for _, g := range groups[1:] {
		shard := g.Metrics()
		add(&total.SyncMicros, shard.SyncMicros)
		add(&total.BatchRequests, shard.BatchRequests)
		add(&total.BatchBytes, shard.BatchBytes)
		add(&total.SnapshotMicros, shard.SnapshotMicros)
		total.SnapshotBytes += shard.SnapshotBytes
		total.SnapshotsLoaded += shard.SnapshotsLoaded
		total.SnapshotFailed = total.SnapshotFailed || shard.SnapshotFailed
	}
	return total
}

const followerSilence = 5 * time.Second

// describe takes labels as names and values in turn.
func describe(name, help string, labels []string) *prometheus.Desc {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = labels[i+1]
	}
	return prometheus.NewDesc("redoubt_"+name, help, nil, fixed)
}

func (m *scrape) gauge(name, help string, value float64, labels ...string) {
	*m = append(*m, prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value))
}

func (m *scrape) counter(name, help string, value float64, labels ...string) {
	*m = append(*m, prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.CounterValue, value))
}

// scale picks the buckets to export, and says how many counted units make an exported one.
type scale struct {
	first, last int
	per         float64
}

// seconds exports microseconds, in buckets from 16 µs to 8 s.
func (m *scrape) seconds(name, help string, counts histogram.Counts, labels ...string) {
	m.histogram(name, help, counts, scale{4, 23, 1e6}, labels...)
}

func (m *scrape) histogram(name, help string, counts histogram.Counts, s scale, labels ...string) {
	total, buckets := uint64(0), map[float64]uint64{}
	for i, n := range counts.Buckets {
		if total += n; s.first <= i && i <= s.last {
			buckets[float64(uint64(1)<<i)/s.per] = total
		}
	}
	*m = append(*m, prometheus.MustNewConstHistogram(describe(name, help, labels), total, float64(counts.Sum)/s.per, buckets))
}
