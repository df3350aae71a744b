package sentinel

import (
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
)

// Member is a node whose addresses are known.
type Member struct {
	ID           string
	Addr         string
	SentinelAddr string // empty if it has no Sentinel port
	Voter        bool
	Applied      uint64
	// DownSince is zero while it answers.
	DownSince time.Time
}

// Down reports whether the member did not answer when it was last asked.
func (m Member) Down() bool { return !m.DownSince.IsZero() }

// View is the cluster at one moment. It is immutable.
type View struct {
	Name string // of the master
	Self string // this node's ID
	// Master is the latest leader. Its ID is empty before the first, and it counts
	// as down while this node has no quorum.
	Master  Member
	Members []Member
	Term    uint64
	Voters  int
}

// Replicas returns the members other than the master.
func (v View) Replicas() []Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return m.ID == v.Master.ID })
}

// Sentinels returns the other members that have a Sentinel port.
func (v View) Sentinels() []Member {
	return slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return m.ID == v.Self || m.SentinelAddr == "" })
}

// Quorum is how many voters make a majority.
func (v View) Quorum() int { return v.Voters/2 + 1 }

// Fields are the names and values, in turn, by which SENTINEL describes an instance.
type Fields []string

func (f Fields) with(pairs ...any) Fields {
	for _, item := range pairs {
		f = append(f, fmt.Sprint(item))
	}
	return f
}

func describe(kind, name, addr string, m Member) Fields {
	host, port, _ := net.SplitHostPort(addr)
	f := Fields{"name", name, "ip", host, "port", port, "runid", admin.RedisID(m.ID)}
	if m.Down() {
		return f.with("flags", "s_down,"+kind+",disconnected", "s-down-time", time.Since(m.DownSince).Milliseconds())
	}
	return f.with("flags", kind)
}

// DescribeMaster returns the reply to SENTINEL MASTER.
func (v View) DescribeMaster() Fields {
	return describe("master", v.Name, v.Master.Addr, v.Master).with("role-reported", "master", "config-epoch", v.Term,
		"num-slaves", len(v.Replicas()), "num-other-sentinels", len(v.Sentinels()), "quorum", v.Quorum())
}

// DescribeReplica returns an element of SENTINEL REPLICAS.
func (v View) DescribeReplica(m Member) Fields {
	host, port, _ := net.SplitHostPort(v.Master.Addr)
	link, priority := "ok", 100
	if m.Down() || v.Master.Down() {
		link = "err"
	}
	if !m.Voter {
		priority = 0 // which says that it is never promoted
	}
	return describe("slave", m.Addr, m.Addr, m).with("role-reported", "slave", "master-link-status", link, "master-host", host, "master-port", port,
		"slave-priority", priority, "slave-repl-offset", m.Applied, "replica-announced", 1)
}

// DescribeSentinel returns an element of SENTINEL SENTINELS.
func (View) DescribeSentinel(m Member) Fields {
	return describe("sentinel", admin.RedisID(m.ID), m.SentinelAddr, m)
}
