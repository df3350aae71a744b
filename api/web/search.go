package web

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
)

// A search takes one step in each database, and maxScanSteps more in all. It asks
// about maxInspected keys of its type at most, and stops when it can show maxFound.
const (
	scanStep     = 1000
	maxScanSteps = 20
	maxInspected = 500
	maxFound     = 100
)

// found is a key that the user may read.
type found struct {
	DB   int    `json:"db"`
	Key  string `json:"key"`
	Data any    `json:"data"`

	name string // Key as it is stored
}

// search finds the keys of one type. SCAN names keys whatever a user's patterns, so
// a key is shown only once inspect has read it.
type search struct {
	Found   []found `json:"found"`
	Partial bool    `json:"partial"`

	client   *session
	typeName string
	// inspect returns nil if the key is gone.
	inspect          func(s *session, key string) (any, error)
	steps, inspected int
}

// run looks up the key that the request names, or else scans.
func (s *search) run(r *http.Request) (any, error) {
	s.Found = []found{}
	if r.URL.Query().Has("key") {
		key, err := s.client.locate(r)
		if err == nil {
			err = s.add(reply{text: key})
		}
		return s, err
	}
	// Spares the leader. For a user who may not, the leader answers.
	_, _ = s.client.do("READONLY")
	// A scan of an empty database would cost a read in every shard, and show as load there.
	// A user who may not run INFO scans them all.
	known, _ := s.client.info("shards", "keyspace")
	for db := range engine.Databases {
		if known["shards"] != "" && known[fmt.Sprint("db", db)] == "" {
			continue
		}
		if err := s.client.use(db); refused(err, "NOPERM") {
			break
		} else if err != nil {
			return nil, err
		}
		if err := s.scan(); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(s.Found, func(a, b found) int { return cmp.Or(cmp.Compare(a.DB, b.DB), cmp.Compare(a.name, b.name)) })
	return s, nil
}

func (s *search) scan() error {
	for cursor := "0"; ; s.steps++ {
		step, err := s.client.do("SCAN", cursor, "COUNT", strconv.Itoa(scanStep), "TYPE", s.typeName)
		if err != nil {
			return err
		}
		for _, key := range step.at(1).elems {
			if key.clipped() || s.inspected == maxInspected || len(s.Found) == maxFound {
				s.Partial = true
				continue
			}
			s.inspected++
			if err := s.add(key); err != nil && !refused(err, "NOPERM") && !refused(err, "WRONGTYPE") {
				return err
			}
		}
		if cursor = step.at(0).text; cursor == "0" {
			return nil
		} else if s.steps == maxScanSteps {
			s.Partial = true
			return nil
		}
	}
}

func (s *search) add(key reply) error {
	data, err := s.inspect(s.client, key.text)
	if err == nil && data != nil {
		s.Found = append(s.Found, found{s.client.db, key.shown(), data, key.text})
	}
	return err
}

// locate selects the database that the request names, and returns its key.
func (s *session) locate(r *http.Request) (string, error) {
	db, err := strconv.Atoi(cmp.Or(r.FormValue("db"), "0"))
	if err != nil || db < 0 || db >= engine.Databases {
		return "", badRequest(fmt.Sprint("db must be from 0 to ", engine.Databases-1))
	}
	if err := s.use(db); err != nil {
		return "", err
	}
	return parseShown(r.FormValue("key"))
}
