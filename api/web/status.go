package web

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/raftnode"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

const slowEntries = 25

// panel is a part of the page, which a user may be refused on its own.
type panel struct {
	Data  any    `json:"data,omitempty"`
	Error string `json:"error,omitempty"`
}

func panelOf(data any, err error) panel {
	if err != nil {
		return panel{Error: err.Error()}
	}
	return panel{Data: data}
}

// status answers with all that needs no quorum.
func (s *Server) status(client *session, r *http.Request) (any, error) {
	user, _, _ := r.BasicAuth()
	list, err := members(client)
	groups := admin.GroupsOf(s.config.Node)
	var shards *panel
	if len(groups) > 1 {
		shards = new(panelOf(shardsOf(list), err))
	}
	lost := withoutQuorum(groups)
	return struct {
		User string `json:"user"`
		// Quorum says that some group has one. WithoutQuorum has the numbers of the others.
		Quorum        bool   `json:"quorum"`
		WithoutQuorum []int  `json:"without_quorum,omitempty"`
		Node          panel  `json:"node"`
		Members       panel  `json:"members"`
		Shards        *panel `json:"shards,omitempty"`
		SlowLog       panel  `json:"slow_log"`
		raftnode.Overview
	}{user, len(lost) < len(groups), lost, panelOf(s.sample(client)), panelOf(list, err), shards, panelOf(slowLog(client)), raftnode.OverviewOf(list)}, client.broken
}

// sample is a node's counters. The page gets rates from the difference of two.
type sample struct {
	Millis      int64            `json:"millis"`
	Name        string           `json:"name"`
	Role        string           `json:"role"`
	Version     string           `json:"version"`
	Uptime      float64          `json:"uptime"`
	Clients     float64          `json:"clients"`
	Keys        float64          `json:"keys"`
	Memory      float64          `json:"memory"`
	MemoryLimit float64          `json:"memory_limit"`
	Commands    float64          `json:"commands"`
	Errors      float64          `json:"errors"`
	Reads       histogram.Counts `json:"reads"`
	Writes      histogram.Counts `json:"writes"`
}

func (s *Server) sample(client *session) (sample, error) {
	f, err := client.info("server", "clients", "memory", "stats", "raft", "keyspace")
	now := sample{
		Millis: time.Now().UnixMilli(), Name: f["raft_name"], Role: f["raft_role"], Version: f["redoubt_version"],
		Uptime: f.number("uptime_in_seconds"), Clients: f.number("connected_clients"),
		Memory: f.number("used_memory"), MemoryLimit: f.number("maxmemory"),
		Commands: f.number("total_commands_processed"), Errors: f.number("total_error_replies"),
	}
	for _, db := range f.group("db") {
		now.Keys += db.number("keys")
	}
	now.Reads, now.Writes = s.config.API.Latencies()
	return now, err
}

func members(client *session) (list []raftnode.Member, err error) {
	text, err := client.report("REDOUBT", "STATUS")
	if err == nil {
		err = json.Unmarshal([]byte(text), &list)
	}
	return list, err
}

type slowCommand struct {
	Unix    int64  `json:"unix"`
	Micros  int64  `json:"micros"`
	Command string `json:"command"`
	Client  string `json:"client"`
}

func slowLog(client *session) ([]slowCommand, error) {
	log, err := client.do("SLOWLOG", "GET", strconv.Itoa(slowEntries))
	commands := []slowCommand{}
	for _, e := range log.elems {
		var words []string
		for _, arg := range e.at(3).elems {
			word := arg.shown()
			if !strings.HasPrefix(word, `"`) && strings.Contains(word, " ") {
				word = strconv.Quote(word)
			}
			words = append(words, word)
		}
		who := strings.TrimSpace(e.at(4).text + " " + e.at(5).text)
		commands = append(commands, slowCommand{e.at(1).int(), e.at(2).int(), strings.Join(words, " "), who})
	}
	return commands, err
}
