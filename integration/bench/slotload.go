//go:build bench

package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// slotLoadTime is the length of one measurement.
const slotLoadTime = 1500 * time.Millisecond

var slotLoadValue = strings.Repeat("x", loadValueBytes)

// slotLoad is random keys of all slots, set or got by slotClients clients. It stands in for
// redis-benchmark 7.0, whose cluster mode uses one slot of each master, and refuses a single master.
type slotLoad struct {
	name     string
	exchange exchange
	pipeline int
	// oneMaster takes all keys of a pipeline from one master. Otherwise a cluster client splits it.
	oneMaster bool
}

const slotClients = 50

// exchange is a command for each key of the load, ready to send, and the reply that all must get.
type exchange struct {
	commands [][]byte
	reply    []byte
}

func newExchange(reply string, command func(key int) []string) exchange {
	e := exchange{commands: make([][]byte, loadKeys), reply: []byte(reply)}
	for key := range e.commands {
		args := command(key)
		encoded := fmt.Appendf(nil, "*%d\r\n", len(args))
		for _, arg := range args {
			encoded = fmt.Appendf(encoded, "$%d\r\n%s\r\n", len(arg), arg)
		}
		e.commands[key] = encoded
	}
	return e
}

// route is where one client sends each key.
type route struct {
	addrs  []string
	addrOf []int   // by key, an index of addrs
	keysAt [][]int // by index of addrs
}

func newRoute(addrOf func(key string) string) *route {
	r, indexes := &route{addrOf: make([]int, loadKeys)}, map[string]int{}
	for key := range r.addrOf {
		addr := addrOf(loadKey(key))
		index, known := indexes[addr]
		if !known {
			index = len(r.addrs)
			indexes[addr], r.addrs, r.keysAt = index, append(r.addrs, addr), append(r.keysAt, nil)
		}
		r.addrOf[key], r.keysAt[index] = index, append(r.keysAt[index], key)
	}
	return r
}

// slotClient has a connection to each address of its route, and one pipeline open at a time.
type slotClient struct {
	*route
	links   []link
	replies []byte
}

type link struct {
	net.Conn
	queued  []byte
	pending int
}

// dialClients connects slotClients clients, which take the routes in turn.
func (b *bench) dialClients(routes ...*route) ([]*slotClient, error) {
	clients := make([]*slotClient, slotClients)
	for i := range clients {
		clients[i] = &slotClient{route: routes[i%len(routes)], replies: make([]byte, 16<<10)}
		for _, addr := range clients[i].addrs {
			conn, err := net.Dial("tcp", addr)
			if err != nil {
				return nil, err
			}
			b.teardowns = append(b.teardowns, func() { _ = conn.Close() })
			clients[i].links = append(clients[i].links, link{Conn: conn})
		}
	}
	return clients, nil
}

func (c *slotClient) queue(e exchange, key int) {
	l := &c.links[c.addrOf[key]]
	l.queued = append(l.queued, e.commands[key]...)
	l.pending++
}

// flush sends to all addresses before it reads from any.
func (c *slotClient) flush(e exchange) error {
	for i := range c.links {
		if l := &c.links[i]; l.pending > 0 {
			_, err := l.Write(l.queued)
			if err != nil {
				return err
			}
		}
	}
	for i := range c.links {
		l := &c.links[i]
		err := c.expect(l, e.reply)
		if err != nil {
			return err
		}
		l.queued, l.pending = l.queued[:0], 0
	}
	return nil
}

// expect reads the pending replies, and fails at any other, such as MOVED or a missing key.
func (c *slotClient) expect(l *link, reply []byte) error {
	for read := 0; read < l.pending*len(reply); {
		n, err := l.Read(c.replies)
		if err != nil {
			return err
		}
		for got := c.replies[:n]; len(got) > 0; {
			want := reply[read%len(reply):]
			length := min(len(got), len(want))
			if !bytes.Equal(got[:length], want[:length]) {
				return fmt.Errorf("%s answered %.80q", l.RemoteAddr(), got)
			}
			got, read = got[length:], read+length
		}
	}
	return nil
}

func (c *slotClient) extendDeadline() error {
	for _, l := range c.links {
		err := l.SetDeadline(time.Now().Add(cluster.Patience))
		if err != nil {
			return err
		}
	}
	return nil
}

// fillSlots runs the exchange once for every key.
func fillSlots(clients []*slotClient, e exchange) error {
	return inParallel(len(clients), func(i int) error {
		c := clients[i]
		for key := i; key < loadKeys; key += len(clients) {
			c.queue(e, key)
		}
		err := c.extendDeadline()
		if err != nil {
			return err
		}
		return c.flush(e)
	})
}

// through returns a measurement of requests per second.
func (l slotLoad) through(clients []*slotClient) func() (float64, error) {
	return func() (float64, error) {
		requests, began := make([]int, len(clients)), time.Now()
		err := inParallel(len(clients), func(i int) error {
			err := clients[i].extendDeadline()
			for err == nil && time.Since(began) < slotLoadTime {
				err = l.sendPipeline(clients[i])
				requests[i] += l.pipeline
			}
			return err
		})
		total := 0
		for _, n := range requests {
			total += n
		}
		return float64(total) / time.Since(began).Seconds(), err
	}
}

func (l slotLoad) sendPipeline(c *slotClient) error {
	first := rand.N(loadKeys)
	c.queue(l.exchange, first)
	neighbours := c.keysAt[c.addrOf[first]]
	for range l.pipeline - 1 {
		if l.oneMaster {
			c.queue(l.exchange, neighbours[rand.N(len(neighbours))])
		} else {
			c.queue(l.exchange, rand.N(loadKeys))
		}
	}
	return c.flush(l.exchange)
}
