package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// maxMasters is the size up to which Redis Cluster is meant to work.
const maxMasters = 1000

var (
	// ErrMayNotAsk means that a source would not say whether it is a node of a cluster.
	ErrMayNotAsk = errors.New("the source refused INFO and CLUSTER NODES")
	// ErrTopologyChanged means that the masters that were found may no longer have all keys.
	ErrTopologyChanged = errors.New("the Redis Cluster has changed")
)

// Master is a node of a Redis Cluster that has slots. Its methods are for one goroutine.
type Master struct {
	Source
	id, epoch string
	found     view  // shared by all masters, and never changed
	link      *link // kept for Check
}

// Masters returns the masters of the Redis Cluster that s is a node of, in the order of
// their slots, or none if it is a Redis on its own. It fails unless they agree on one
// master for every slot, and no slot is moving.
func (s Source) Masters(ctx context.Context) ([]*Master, error) {
	found, clustered, err := s.discover(ctx)
	if err != nil || !clustered {
		return nil, err
	}
	err = found.checkCoverage()
	if err != nil {
		return nil, unsettled(err.Error())
	}
	var masters []*Master
	for _, span := range found.spans {
		if !slices.ContainsFunc(masters, func(m *Master) bool { return m.id == span.owner.id }) {
			masters = append(masters, &Master{Source: s.at(span.owner), id: span.owner.id, found: found})
		}
		if len(masters) > maxMasters {
			return nil, fmt.Errorf("its cluster has more than %d masters", maxMasters)
		}
	}
	if len(masters) == 1 && masters[0].id == found.self.id {
		masters[0].Source = s // it may not know its own address
	}
	for _, m := range masters {
		own, err := m.look(ctx)
		m.Close()
		if err != nil {
			return nil, fmt.Errorf("the master %v of its cluster: %w", m, err)
		}
		m.epoch = own.self.epoch
		if difference := m.difference(own); difference != "" {
			return nil, unsettled(difference)
		}
	}
	return masters, nil
}

func unsettled(reason string) error {
	return fmt.Errorf("its cluster is not settled: %s. Wait for that to end, or mend it with redis-cli --cluster fix; --single-node imports one node as it is", reason)
}

// discover returns the source's view, if it is a node of a cluster.
func (s Source) discover(ctx context.Context) (found view, clustered bool, _ error) {
	l, err := s.dial(ctx)
	if err != nil {
		return found, false, err
	}
	defer l.close()
	info, err := l.text("INFO", "cluster")
	infoRefused := errors.As(err, new(refusal))
	if !infoRefused && !strings.Contains(info, "cluster_enabled:1") {
		return found, false, err
	}
	text, err := l.text("CLUSTER", "NODES")
	refused, isRefusal := errors.AsType[refusal](err)
	switch {
	case isRefusal && strings.Contains(refused.text, "cluster support disabled"):
		return found, false, nil
	case isRefusal && infoRefused:
		return found, false, ErrMayNotAsk
	case isRefusal:
		return found, false, fmt.Errorf("it is a node of a Redis Cluster, whose masters cannot be found (--single-node imports only this node): %w", err)
	case err != nil:
		return found, false, err
	}
	found, err = parseNodes(text)
	return found, true, err
}

// at returns the source for another node of the same cluster.
func (s Source) at(n *node) Source {
	s.Addr = n.addr()
	if s.TLS != nil && n.hostname != "" {
		s.TLS = s.TLS.Clone()
		s.TLS.ServerName = n.hostname
	}
	return s
}

// Owns reports whether key is in one of the master's slots.
func (m *Master) Owns(key []byte) bool { return m.found.owner(slot.Of(key)).id == m.id }

// Check asks the master whether all slots are still where they were found. If not, the
// error is ErrTopologyChanged. It keeps its connection until ctx ends, or Close.
func (m *Master) Check(ctx context.Context) error {
	own, err := m.look(ctx)
	if err != nil {
		return err
	}
	if difference := m.difference(own); difference != "" {
		return fmt.Errorf("%w: %s", ErrTopologyChanged, difference)
	}
	return nil
}

func (m *Master) look(ctx context.Context) (own view, err error) {
	if m.link == nil {
		m.link, err = m.dial(ctx)
		if err != nil {
			return own, err
		}
	}
	text, err := m.link.text("CLUSTER", "NODES")
	if err != nil {
		m.Close()
		return own, err
	}
	return parseNodes(text)
}

// difference says how the master's own view departs from what was found, or returns "".
func (m *Master) difference(own view) string {
	moved := own.differenceFrom(m.found)
	switch {
	case own.self.id != m.id:
		return "another node answers at " + m.Addr
	case own.self.moving != "":
		return fmt.Sprintf("slot %s is being moved from or to %s", own.self.moving, m.Addr)
	case moved != "":
		return fmt.Sprintf("%s says that %s", m.Addr, moved)
	case own.self.epoch != m.epoch: // the only trace of a slot that went and came back
		return m.Addr + " has a new configuration epoch, as after taking slots over"
	}
	return ""
}

// Close drops the connection that Check keeps.
func (m *Master) Close() {
	if m.link != nil {
		m.link.close()
		m.link = nil
	}
}
