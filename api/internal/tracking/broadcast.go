package tracking

import "maps"

// broadcasts holds the clients that follow prefixes.
type broadcasts struct {
	byPrefix map[string]*audience
	// lengths counts the prefixes of each length, so that a key takes one look-up
	// per length instead of one comparison per prefix.
	lengths map[int]int
	due     []*audience
}

// audience is the clients of one prefix, and its keys that have changed.
type audience struct {
	clients   map[uint64]*Client
	left      int // how many have left that map, which keeps their room
	keys      []string
	changedBy map[string]uint64 // 0 unless one client made all the changes
}

func (b *broadcasts) join(c *Client) {
	if b.byPrefix == nil {
		b.byPrefix, b.lengths = map[string]*audience{}, map[int]int{}
	}
	for _, prefix := range c.Prefixes {
		if b.byPrefix[prefix] == nil {
			b.byPrefix[prefix] = &audience{clients: map[uint64]*Client{}}
			b.lengths[len(prefix)]++
		}
		b.byPrefix[prefix].clients[c.ID] = c
	}
}

func (b *broadcasts) leave(c *Client) {
	for _, prefix := range c.Prefixes {
		a := b.byPrefix[prefix]
		delete(a.clients, c.ID)
		a.left++
		if a.left > len(a.clients) {
			a.clients, a.left = maps.Collect(maps.All(a.clients)), 0
		}
		if len(a.clients) > 0 {
			continue
		}
		delete(b.byPrefix, prefix)
		if b.lengths[len(prefix)]--; b.lengths[len(prefix)] == 0 {
			delete(b.lengths, len(prefix))
		}
	}
}

// changed returns how many prefixes have newly noted key.
func (b *broadcasts) changed(key []byte, by uint64) (noted int) {
	for n := range b.lengths {
		if n > len(key) {
			continue
		}
		a := b.byPrefix[string(key[:n])]
		if a == nil {
			continue
		}
		if a.keys == nil {
			b.due, a.changedBy = append(b.due, a), map[string]uint64{}
		}
		if earlier, seen := a.changedBy[string(key)]; !seen {
			name := string(key)
			a.keys, a.changedBy[name] = append(a.keys, name), by
			noted++
		} else if earlier != by {
			a.changedBy[string(key)] = 0
		}
	}
	return noted
}

func (b *broadcasts) deliver() {
	var wanted []string
	for _, a := range b.due {
		for _, c := range a.clients {
			wanted = wanted[:0]
			for _, key := range a.keys {
				if c.wants(a.changedBy[key]) {
					wanted = append(wanted, key)
				}
			}
			if len(wanted) > 0 {
				c.Invalidate(wanted)
			}
		}
		a.keys, a.changedBy = nil, nil
	}
	b.due = nil
}
