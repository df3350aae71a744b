package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
)

// listeners are the ports that a node opens before it starts. Those that it is not to have are nil.
type listeners struct {
	clients, peers, sentinel, cluster net.Listener
	secrets                           []string // that guard peers
}

func (o *nodeOptions) listen(shared sharedOptions, logger *slog.Logger) (l listeners, err error) {
	forClients := func(addr, who string) (listener net.Listener) {
		if addr == "" || err != nil {
			return nil
		}
		listener, err = shared.security.listenForClients(addr, shared.password != "", logger)
		if err != nil {
			err = fmt.Errorf("cannot listen for %s: %w", who, err)
			return nil
		}
		return listener
	}
	l.clients = forClients(o.addr, "clients")
	if err != nil {
		return l, err
	}
	l.peers, l.secrets, err = shared.security.listenForPeers(o.peerAddr)
	if err != nil {
		return l, errors.Join(fmt.Errorf("cannot listen for peers: %w", err), l.closeClientPorts())
	}
	l.sentinel = forClients(o.sentinelAddr, "Sentinel clients")
	l.cluster = forClients(o.clusterAddr, "cluster clients")
	if err != nil {
		return l, errors.Join(err, l.closeClientPorts(), l.peers.Close())
	}
	return l, nil
}

func (l listeners) closeClientPorts() (err error) {
	for _, listener := range []net.Listener{l.clients, l.sentinel, l.cluster} {
		if listener != nil {
			err = errors.Join(err, listener.Close())
		}
	}
	return err
}

// advertiseBeside returns the address to advertise for a further client port, or "" if l is
// nil. Unless one was given, it has the host of --advertise-addr: the same clients use both.
func (o *nodeOptions) advertiseBeside(l net.Listener, asked, given string) string {
	if l == nil {
		return ""
	}
	host, port, _ := net.SplitHostPort(reachable(asked, l))
	clientHost, _, _ := splitAddr(o.advertised)
	return cmp.Or(given, net.JoinHostPort(cmp.Or(clientHost, host), port))
}
