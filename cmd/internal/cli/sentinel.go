package cli

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"

	"github.com/redoubt-kv/redoubt/api"
)

// sentinelPortOffset gives the Sentinel ports of redoubt dev: 26379 beside 6379.
const sentinelPortOffset = 20000

// listenForSentinel opens the node's Sentinel port, if it is to have one, and
// returns the address to advertise for it.
func listenForSentinel(o nodeOptions, shared sharedOptions, logger *slog.Logger) (config api.SentinelConfig, addr string, err error) {
	if config = shared.sentinel; o.sentinelAddr == "" {
		return config, "", nil
	}
	if config.Listener, err = shared.security.listenForClients(o.sentinelAddr, shared.password != "", logger); err != nil {
		return config, "", fmt.Errorf("cannot listen for Sentinel clients: %w", err)
	}
	host, port, _ := net.SplitHostPort(reachable(o.sentinelAddr, config.Listener))
	clientHost, _, _ := splitAddr(o.advertised) // the same clients use both
	return config, cmp.Or(o.advertisedSentinel, net.JoinHostPort(cmp.Or(clientHost, host), port)), nil
}

func closeSentinel(config api.SentinelConfig) error {
	if config.Listener == nil {
		return nil
	}
	return config.Listener.Close()
}
